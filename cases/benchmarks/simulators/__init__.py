"""hierbb beside its peers on real simulators that install as packages."""
