"""Simulating a scan from two Image layers."""

from __future__ import annotations

import napari
from napari.layers import Image, Layer
from qtpy.QtWidgets import QVBoxLayout

from ...errors import ScanError
from ...export import options_code
from ...optics.simulation import Simulation, simulate
from ..background import Background
from ..canvas.layout import canvas_layout_of
from ..canvas.scan_layers import LayerData, scan_layer_data
from ..canvas.tiles import KEY, CanvasTile, Place, place_of
from ..inputs import Named, ScanOrigin
from ..reconstruct.dock import open_dock
from ..widgets.controls import Column, Dock, Text, scrolling, task_button
from ..widgets.forms import OptionsForm

_IN_SIGHT = ("probe_model", "path", "frame_size", "noise", "photons", "snr_db")
_UNUSED_BY_NOISE = {
    "poisson": ("snr_db",),
    "gaussian": ("photons", "zeta"),
    "none": ("photons", "zeta", "snr_db"),
}


def is_picture(layer: Layer) -> bool:
    return isinstance(layer, Image) and layer.ndim == 2


def picture_of(layer: Image) -> Named:
    data = layer.data[0] if layer.multiscale else layer.data
    return Named(layer.name, data, "[0]" * layer.multiscale)


class SimulateDock(Dock):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.simulator = Background(self)
        column = Column()
        column.add(Text("Make a scan of any two pictures, to try a method on a known object."))
        self.magnitude, self.phase = self.layer_choice(is_picture), self.layer_choice(is_picture)
        column.add_row("Magnitude", self.magnitude.native, "An Image layer, grey or RGB.")
        column.add_row("Phase", self.phase.native, "An Image layer. It is resized to match.")
        self.form = column.add(OptionsForm(Simulation, _IN_SIGHT))
        self.form.changed.connect(self._grey_out)
        self._grey_out()
        tooltip = "Add the scan as layers, and fill in the Reconstruct dock."
        self.button = column.add(task_button("Simulate", tooltip, self.simulator, self.simulate))
        QVBoxLayout(self).addWidget(scrolling(column))
        pictures = [layer for layer in self.magnitude.choices[1:] if place_of(layer) is None]
        for choice, layer in zip((self.magnitude, self.phase), pictures, strict=False):
            choice.value = layer

    def _grey_out(self) -> None:
        self.form.grey_out(_UNUSED_BY_NOISE[self.form.get("noise")])

    def simulate(self) -> None:
        layers = self.magnitude.value, self.phase.value
        if any(layer is None for layer in layers):
            raise ScanError("Choose an Image layer for the magnitude and one for the phase.")
        (magnitude, phase), simulation = map(picture_of, layers), self.form.read()
        code = f"simulate({magnitude.code}, {phase.code}, {options_code(simulation)})"

        def work(_: object) -> list[LayerData]:
            scan, truth = simulate(magnitude.data, phase.data, simulation)
            return scan_layer_data(ScanOrigin("simulated", scan, code=code, truth=truth))

        self.simulator.start(work, lambda layer_data: self._show(layer_data, layers))

    def _show(self, layer_data: list[LayerData], pictures: tuple[Image, Image]) -> None:
        canvas = canvas_layout_of(self.viewer)
        for one in canvas.in_its_units(layer_data):
            self.viewer.add_layer(Layer.create(*one))
        data = open_dock(self.viewer).data
        assert data.layers is not None
        # Left where they are, the pictures would lie under the first result.
        for layer, caption in zip(pictures, ("True magnitude", "True phase"), strict=True):
            if place_of(layer) is None:
                shape = layer.data.shape[:2]
                tile = CanvasTile(data.layers.block, caption, shape, large=False, on_sample=False)
                layer.metadata[KEY] = Place(tile)
        canvas.arrange()
        canvas.look_again()
