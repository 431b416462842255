"""Layer-3 VPNs whose demands share LSPs."""
