load_from:
  - python_module:
      module_name: pvassets.definitions
      location_name: pvassets
