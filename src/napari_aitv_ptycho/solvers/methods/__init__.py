"""The update rules, a module each. `registry` lists them."""
