"""Score the default method and two baselines against a known truth."""

from napari_aitv_ptycho import Settings, reconstruct
from napari_aitv_ptycho.analysis import compare
from napari_aitv_ptycho.optics.simulation import chip_sample

scan, truth = chip_sample()
for method in ("admm", "rpie", "phebie"):
    result = reconstruct(scan, Settings(method=method, epochs=15))
    print(f"{method}: {compare(result, truth, scan.positions)}")
