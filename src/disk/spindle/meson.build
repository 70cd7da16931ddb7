spindle_needs = [base_dep, libmount]
spindle_dep = declare_dependency(
  link_with: static_library('spindle',
    files('drives.c', 'motor.c', 'shell.c', 'spindle.c', 'sysfs.c'),
    dependencies: spindle_needs),
  dependencies: spindle_needs,
)
