"""Which class runs which settings. The list itself is `methods.RULES`."""

from __future__ import annotations

from importlib import import_module

from ...settings import Settings, traits_of
from .base import Method


def method_class(settings: Settings) -> type[Method]:
    module, name = traits_of(settings).home.split(".")
    return getattr(import_module(f"{__package__}.{module}"), name)
