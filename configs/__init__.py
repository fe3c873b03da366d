"""Bundled sites, device profiles, scenarios and studies."""
