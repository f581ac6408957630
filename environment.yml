name: chromcore
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cloudpickle
  - ipykernel
  - jupyterlab
  - loky
  - matplotlib-base>=3.9
  - nbval
  - numba>=0.61
  - numpy>=2
  - openpyxl
  - pandas>=2.2
  - papermill>=2.6
  - pip
  - scipy>=1.13
  - tqdm
