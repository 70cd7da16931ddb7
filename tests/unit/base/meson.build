foreach name : ['acl', 'bytes', 'extent_map', 'extents', 'fd_store', 'inode', 'map', 'packed',
                'roster', 'text']
  test(name, executable('test_' + name, 'test_' + name + '.c', dependencies: unit_dep), suite: 'base')
endforeach
