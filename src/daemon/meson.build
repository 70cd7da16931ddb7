# The control socket is a library of its own: the commands, the tests and a fuzzer need no more.
control_needs = [base_dep, host_dep, jsonc, sodium]
control_dep = declare_dependency(
  link_with: static_library('control',
    files(
      'control/address.c', 'control/channel.c', 'control/event_codec.c', 'control/json.c',
      'control/request.c', 'control/server.c',
    ),
    dependencies: control_needs),
  dependencies: control_needs,
)

daemon_needs = [control_dep, settings_dep, spindle_dep, policy_dep, tree_dep, session_dep]
daemon_dep = declare_dependency(
  link_with: static_library('daemon',
    files(
      'calls.c', 'chore.c', 'daemon.c', 'describe.c', 'hoarding.c', 'memory.c', 'placement.c',
      'process.c', 'recording.c', 'reload.c', 'stick_callbacks.c', 'supervisor.c',
      'handover/crashes.c', 'handover/kept.c', 'handover/launch.c', 'handover/lifeline.c',
      'log/logger.c', 'log/target.c',
    ),
    dependencies: daemon_needs),
  dependencies: daemon_needs,
)
