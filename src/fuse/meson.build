session_needs = [tree_dep, fuse3]
session_dep = declare_dependency(
  link_with: static_library('session',
    'apart.c', 'changes.c', 'dispatch.c', 'in_flight.c', 'newer.c', 'notifier.c', 'once.c',
    'opens.c', 'privileges.c', 'queries.c',
    'read.c', 'request.c', 'session.c', 'wire.c', 'workers.c',
    dependencies: session_needs,
  ),
  dependencies: session_needs,
)
