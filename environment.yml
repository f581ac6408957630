name: chromcore
channels:
  - conda-forge
dependencies:
  - python=3.12
  - pip
  # The package
  - charset-normalizer>=3.4
  - cloudpickle>=3
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - lazy-loader>=0.4
  - llvmlite>=0.45,<0.51
  - loky>=3.4
  - matplotlib-base>=3.10
  - numba>=0.62,<0.69
  - numpy>=2.0.2
  - openpyxl>=3.1
  - pandas>=3.1
  - papermill>=2.6
  - pillow>=10.4
  - scipy>=1.14
  - tqdm>=4.66
  - typeguard>=4.4
  # JupyterLab, and sweeps on a cluster
  - jupyterlab>=4
  - distributed>=2024.8
  # The book
  - furo
  - myst-nb
  - tabulate
  # The tests, and the install
  - editables
  - h5py
  - hatchling
  - hypothesis
  - import-linter>=2.6
  - mypy
  - nbval
  - psutil
  - pytest
  - pytest-cov
  - pytest-xdist
  - ruff
