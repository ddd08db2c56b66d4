"""Split a scan between two worker processes. Any dask.distributed client will do."""

from distributed import Client, LocalCluster

from napari_aitv_ptycho import Settings, reconstruct
from napari_aitv_ptycho.optics.simulation import chip_sample

if __name__ == "__main__":
    scan, _ = chip_sample()
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        print(reconstruct(scan, Settings(epochs=5), client=client))
