"""Where the points of a sweep are solved: in local processes, or on a cluster."""
