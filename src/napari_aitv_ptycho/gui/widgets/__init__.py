"""Controls, forms and plots that the docks share."""
