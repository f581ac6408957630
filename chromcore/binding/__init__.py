"""The compiled form of an isotherm or a rate law. Users never see it."""
