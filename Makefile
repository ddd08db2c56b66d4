PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# pip is told not to compile, so with this set each new process would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

# Debian's Python comes without the part that makes environments.
PYTHON_PACKAGES := $(shell $(PYTHON) -c 'import ensurepip' 2>/dev/null || echo python3-venv)
VIEWER_PACKAGES := $(shell cat tools/viewer-packages.txt)

# The viewer needs OpenGL, which Qt's offscreen platform lacks, so tests get a virtual screen.
ifeq ($(shell uname)$(DISPLAY)$(WAYLAND_DISPLAY),Linux)
SCREEN := xvfb-run -a -s "-screen 0 1920x1080x24"
SCREEN_PACKAGES := xauth xvfb
endif

# Between them these enter every kernel, with odd shapes, modes, slices and fractional positions.
BOUNDS_CHECKED := tests/regularizers $(addprefix tests/solvers/test_,\
	against_equations.py intake.py kernels.py proximal_maps.py shifting.py terms_gradients.py)

.PHONY: demo test lint docs screenshots screen demo-packages

demo: demo-packages $(VENV)/has-qt
	$(BIN)/aitv-ptycho demo

test: screen $(VENV)/has-dev
	$(SCREEN) $(BIN)/pytest -n 2 --dist loadfile
	@# A cache of its own, since numba's does not tell checked kernels from unchecked ones.
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(VENV)/bounds-cache $(BIN)/pytest -n 2 --dist loadfile \
		$(BOUNDS_CHECKED)

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/npe2 validate napari.yaml

docs: $(VENV)/has-dev
	$(BIN)/mkdocs build --strict

screenshots: screen $(VENV)/has-dev
	$(SCREEN) $(BIN)/python docs/screenshots.py
	$(BIN)/python docs/faults.py

# With no display the demo opens no viewer.
demo-packages:
	@tools/system-packages $(PYTHON_PACKAGES) $(if $(SCREEN),,$(VIEWER_PACKAGES))

screen:
	@tools/system-packages $(PYTHON_PACKAGES) $(VIEWER_PACKAGES) $(SCREEN_PACKAGES)
	@[ -z '$(SCREEN)' ] || command -v xvfb-run >/dev/null || \
		{ echo "There is no display. Install your system's Xvfb, and then try again."; exit 1; }

$(VENV)/has-%: pyproject.toml
	@tools/system-packages $(PYTHON_PACKAGES)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "This needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
