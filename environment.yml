name: chromcore
channels:
  - conda-forge
dependencies:
  - python=3.12
  - cloudpickle
  - ipykernel
  - ipywidgets>=8.1
  - jupyterlab
  - loky
  - matplotlib-base>=3.10
  - nbval
  - numba>=0.62,<0.69
  - numpy>=2
  - openpyxl
  - pandas>=2.2.2
  - papermill>=2.6
  - pip
  - psutil
  - scipy>=1.13
  - tqdm
