"""Several controllers with one state in etcd, of which one is active."""
