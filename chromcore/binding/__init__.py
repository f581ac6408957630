"""Isotherms and rate laws in compiled form. Users never see these objects; model/ makes them from a formula."""
