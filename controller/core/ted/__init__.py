"""The traffic-engineering database: switches, links, IGP routes and measured traffic."""
