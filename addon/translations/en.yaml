configuration:
  log_level:
    name: Log level
    description: How much the add-on writes to its log. Choose debug while you look for a fault.
