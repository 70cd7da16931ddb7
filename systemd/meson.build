installed_paths = {
  'bindir': get_option('prefix') / get_option('bindir'),
  'libexecdir': get_option('prefix') / get_option('libexecdir') / 'drowse',
}

subdir('system')
subdir('user')

install_data('freeze-programs', install_dir: get_option('libexecdir') / 'drowse',
  install_mode: 'rwxr-xr-x')

# mount(8) looks for its helpers in /sbin only, so a prefix other than /usr needs --sbindir=/sbin.
foreach helper : ['mount.drowse', 'umount.fuse.drowse']
  configure_file(input: helper + '.in', output: helper, configuration: installed_paths,
    install_dir: get_option('sbindir'), install_mode: 'rwxr-xr-x')
endforeach
# The type that the mount table shows works in fstab too.
install_symlink('mount.fuse.drowse', pointing_to: 'mount.drowse', install_dir: get_option('sbindir'))
