spindle_needs = [base_dep, libmount, udev]
spindle_dep = declare_dependency(
  link_with: static_library('spindle',
    'counters.c', 'describe.c', 'device_file.c', 'drives.c', 'motor.c', 'shell.c', 'spindle.c',
    'spinup.c', 'sysfs.c', 'tracer.c',
    dependencies: spindle_needs),
  dependencies: spindle_needs,
)
