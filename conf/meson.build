install_data('drowse.conf', install_dir: get_option('datadir') / 'doc/drowse/examples')
