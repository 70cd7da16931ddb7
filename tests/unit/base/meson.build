foreach name : ['acl', 'bytes', 'extent_map', 'extents', 'inode', 'map', 'packed', 'text']
  test(name, executable('test_' + name, 'test_' + name + '.c', dependencies: unit_dep), suite: 'base')
endforeach
