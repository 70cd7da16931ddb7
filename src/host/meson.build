host_needs = [base_dep, settings_dep, spindle_dep, udev, systemd, libmount, blkid]
host_dep = declare_dependency(
  link_with: static_library('host',
    files(
      'autosuspend.c', 'devices.c', 'doctor.c', 'doctor-stick.c', 'doctor-wakers.c', 'mounts.c',
      'note.c', 'place.c', 'power.c', 'sticks.c', 'sticks-watch.c', 'supplies.c', 'suspend.c',
      'timer.c', 'uevents.c',
    ),
    dependencies: host_needs),
  dependencies: host_needs,
)
