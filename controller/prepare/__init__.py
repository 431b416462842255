"""`mplste prepare`: MTU, queues and BFD on the Open vSwitch of this machine."""
