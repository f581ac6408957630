name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    env:
      NUMBA_CACHE_DIR: ${{ github.workspace }}/build/numba
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      # A kernel's name in the cache holds a hash of its sources, so an older cache is safe to start from.
      - uses: actions/cache@v6
        with:
          path: build/numba
          key: numba-${{ matrix.python }}-${{ hashFiles('requirements.txt') }}-${{ hashFiles('chromcore/**/*.py') }}
          restore-keys: numba-${{ matrix.python }}-${{ hashFiles('requirements.txt') }}-
      - run: make test
