project('drowse', 'c',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>= 1.0',
  default_options: ['c_std=c17', 'warning_level=2', 'werror=true', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE', '-D_FILE_OFFSET_BITS=64',
  '-DDROWSE_VERSION="@0@"'.format(meson.project_version()),
  '-Wconversion', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla',
  language: 'c',
)

includes = include_directories('include')
threads = dependency('threads')
libm = cc.find_library('m')
fuse3 = dependency('fuse3', version: '>= 3.14', include_type: 'system')
sqlite = dependency('sqlite3')
sodium = dependency('libsodium')
inih = dependency('inih')
udev = dependency('libudev')
systemd = dependency('libsystemd')
libmount = dependency('mount', include_type: 'system')
blkid = dependency('blkid', include_type: 'system')
jsonc = dependency('json-c', include_type: 'system')

# Each layer is a library that names the layers below it, so a call upwards does not link.
subdir('src/base')
subdir('src/policy')
subdir('src/stick')
subdir('src/disk')
subdir('src/tree')
subdir('src/sim')
subdir('src/host')
subdir('src/fuse')
subdir('src/daemon')
subdir('src/cli')

# Within a layer too, calls must run one way. meson brings a Python, though maybe too old a one.
check_is_required = get_option('tests') == 'true'
python = find_program('python3', version: '>= 3.9', required: check_is_required)
if python.found() and find_program('nm', required: check_is_required).found()
  custom_target('check-calls',
    input: [drowse_exe, document_settings],
    output: 'check-calls.stamp',
    command: [python, files('scripts/check-calls'), meson.project_build_root(), '@OUTPUT@'],
    build_by_default: true,
  )
endif

subdir('conf')
subdir('man')
subdir('systemd')

if get_option('tests') != 'false'
  subdir('tests')
endif
