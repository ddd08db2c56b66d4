name: napari-aitv-ptycho
display_name: Ptychography
