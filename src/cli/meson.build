# What the commands share. output/ turns the daemon's JSON into words, and talks to no daemon.
cli_dep = declare_dependency(
  link_with: static_library('cli',
    files(
      'cli.c', 'client.c', 'trace_file.c',
      'output/figures.c', 'output/metrics.c', 'output/page.c', 'output/print.c',
      'output/remarks.c', 'output/summary.c', 'output/wakeups.c',
    ),
    dependencies: [control_dep, settings_dep]),
  dependencies: [control_dep, settings_dep],
)

drowse_exe = executable('drowse',
  files(
    'adopt.c', 'check.c', 'doctor.c', 'eject.c', 'flush.c', 'hoard.c', 'main.c', 'mount.c',
    'offline.c', 'record.c', 'recover.c', 'reload.c', 'report.c', 'run.c', 'simulate.c', 'sleep.c',
    'status.c', 'unmount.c', 'why.c',
  ),
  dependencies: [cli_dep, daemon_dep, sim_dep],
  install: true,
)

install_data('completion.bash',
  rename: 'drowse',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
