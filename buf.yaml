version: v2
modules:
  - path: protocol
