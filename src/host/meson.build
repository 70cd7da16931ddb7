host_needs = [base_dep, settings_dep, spindle_dep, udev, systemd, libmount, blkid]
host_dep = declare_dependency(
  link_with: static_library('host',
    'mounts.c',
    'events/timer.c', 'events/uevents.c',
    'power/monitor.c', 'power/supplies.c', 'power/suspend.c',
    'sticks/autosuspend.c', 'sticks/devices.c', 'sticks/presence.c', 'sticks/note.c',
    'sticks/other_users.c', 'sticks/place.c', 'sticks/search.c', 'sticks/sticks.c',
    'sticks/suspension.c', 'sticks/watch.c',
    'doctor/diagnosis.c', 'doctor/doctor.c', 'doctor/drives.c', 'doctor/stick.c',
    'doctor/wakers.c',
    dependencies: host_needs),
  dependencies: host_needs,
)
