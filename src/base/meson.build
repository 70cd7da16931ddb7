base_sources = files(
  'acl.c', 'base.c', 'bytes.c', 'clock.c', 'extent_map.c', 'extents.c', 'fd_store.c', 'inode.c',
  'io.c', 'log.c', 'map.c', 'packed.c', 'roster.c', 'text.c', 'xattrs.c',
)
base_dep = declare_dependency(
  link_with: static_library('base', base_sources, include_directories: includes,
    dependencies: [threads, sodium]),
  include_directories: includes,
  dependencies: [threads, libm, sodium],
)

subdir('settings')
