drowse(1)

# NAME

drowse - let a hard disk sleep by serving it from a USB stick

# SYNOPSIS

*drowse* _COMMAND_ [_ARGUMENT_]...

*drowse* [_COMMAND_] *--help*

*drowse --version*

# DESCRIPTION

*drowse* mirrors a folder on a hard disk, the _source_, through FUSE. While the
disk is spun down it serves reads, writes and metadata from a USB stick or an
SSD, the _stick_. Changes are _pending_ until the next wake-up, when drowse
_flushes_ them to the disk. Neither device is reformatted, what is on the stick
is encrypted, and the stick may be pulled at any moment unless you set
flash.fixed.

_MOUNT_ is any path in a mount. Left out, it is your only mount or, of several,
the one that holds the current folder. A mount takes commands only from its
owner and from root. Sizes are written like 512M or 8G, and times like 90s or 15min.

# COMMANDS

*mount* _SOURCE_ [_MOUNTPOINT_] [_OPTION_]...
	Mounts _SOURCE_ at _MOUNTPOINT_, or over itself, and returns when the mount
	is usable. With no stick, every request goes straight to the disk. If the
	daemon dies, its supervisor starts another, and programs notice only a
	pause. A dead mount that both left behind is cleared first.

	*--flash* _DIR_
		A folder on the stick, adopted if new. It is created if its parent is
		on a device that could be a stick. The default is the stick that was
		last adopted.

	*--config* _FILE_
		Read the settings from _FILE_ instead of the default files.

	*--set* _SECTION_._KEY_=_VALUE_
		Override one setting. See *drowse.conf*(5).

	*--foreground*
		Stay attached, and log to standard error.

	*--log* _FILE_
		Append the log to _FILE_.

*unmount* [_MOUNT_]
	Flushes, releases the stick and unmounts. Returns when everything is on the
	disk. If the disk refuses the changes, or a program uses the mount, it fails
	and the mount stays.

*reload* [_MOUNT_]
	Hands the mount over to the drowse that is installed now, which reads the
	settings again. Programs notice only a pause. If the new program or the
	settings do not work, nothing changes. This wakes the disk.

*status* [_MOUNT_] [*--json*|*--prometheus*]
	Shows the state of a mount: time asleep, waits for spin-ups, the stick,
	pending changes, wear budgets, the modelled saving, what is measured and
	what is assumed of the drive, and any problem. With several mounts and no
	_MOUNT_, it shows a line for each. Never wakes the disk.

	*--json*
		Print one JSON object for each mount, on a line each.

	*--prometheus*
		Print metrics in Prometheus's text format, for node_exporter's textfile
		collector. A daemon that does not answer gives drowse_up 0, and no
		failure.

*flush* [_MOUNT_]
	Writes all pending changes to the disk, and returns when they are there
	durably. Shows progress on a terminal.

*sleep* [_MOUNT_]
	Finishes copying to the stick, flushes and spins the disk down. It then
	sleeps until something needs it, even on the charger. This needs a stick.

*run* [_MOUNT_] [*--within* _DURATION_] *--* _COMMAND_ [_ARGUMENT_]...
	Waits until the disk is awake anyway, flushes, and runs _COMMAND_ as the
	caller, with no shell. The disk stays awake until _COMMAND_ ends. If the
	flush fails, _COMMAND_ is not run.

	*--within* _DURATION_
		Wake the disk after this long. The default is 12h, and 0 wakes it now.

*adopt* [_MOUNT_] _DIR_|_DEVICE_ [*--size* _N_]
	Claims space on a stick and starts using it. From then on plugging it in is
	enough. *--size* reserves that much. Without it, drowse uses nine tenths of the
	room that other files leave, and shares it with other mounts.

*eject* [_MOUNT_]
	Flushes and releases the stick.

*hoard* [_MOUNT_] [_OPTION_]...
	Fills the stick with pinned files, then likely ones, then whatever else fits,
	and says how much of the tree can be read without the disk.

	*--pin* _PATH_, *--unpin* _PATH_
		Always keep a file or folder on the stick, or stop doing so. A relative
		_PATH_ counts from the current folder if it leads into the mount from
		there, and from the mount's root if not.

	*--list* [_PATH_]
		Show the pins and what is hoarded, and why. With _PATH_, show how much of
		each file at or below it is on the stick, and why. Copy nothing.

	*--dry-run*
		Show what would be copied, and why. Copy nothing.

	*--json*
		Print one JSON object.

*why* [_MOUNT_] [*--json*]
	Lists what woke the disk: when, which program, which file, how long it
	waited, what it cost and what would prevent it. Never wakes the disk.

*report* [_MOUNT_] [*--output* _FILE_]
	Writes one self-contained HTML page of sleep, wake-ups and savings. The
	default is standard output, or _drowse-report.html_ if that is a terminal.

*record* [_MOUNT_] _FILE_ [*--duration* _TIME_] [*--hash-names*]
	Captures the workload as a trace, until SIGINT, SIGTERM or the end of
	_TIME_. Never wakes the disk: a _FILE_ that is on the disk but outside the
	source is written at the next wake-up, or at a second signal.
	*--hash-names* replaces file names with keyed hashes.

*simulate* _TRACE_|*--scenario* _NAME_ [_OPTION_]...
	Replays a trace, or a synthetic scenario, against the policies in virtual
	time, and compares their joules, spin-ups and waits. _TRACE_ may be - for
	standard input. *drowse simulate --help* lists the scenarios.

	*--seed* _N_
		Vary the scenario.

	*--size* _SIZE_,..., *--policy* _NAME_,...
		The stick sizes and the policies to compare.

	*--ablate*
		Switch each mechanism off in turn.

	*--memory* _SIZE_, *--stick-speed* _SIZE_
		The size of the page cache, and the bytes that the stick writes in a
		second.

	*--format* table|csv|json, *--json*
		The form of the output.

	*--config* _FILE_, *--set* _SECTION_._KEY_=_VALUE_
		As for *mount*.

*check* _SOURCE_ [*--flash* _DIR_] [*--json*]
	Checks all of drowse's data on the stick for damage, and changes nothing
	there. _SOURCE_ must not be mounted. Damage gives exit status 1.

*recover* _SOURCE_ [*--flash* _DIR_] [*--to* _DIR_]
	Completes an interrupted flush, then exports the stick's pending changes as
	plain files to a new or empty folder, by default _./drowse-recovered-DATE_.
	_SOURCE_ must not be mounted.

*doctor* [_SOURCE_] [*--flash* _DIR_] [*--config* _FILE_] [*--set* _SETTING_]... [*--json*]
	Says whether this machine can save and roughly how much, and names the
	obstacles with their remedies. _SOURCE_ defaults to the home folder. Exit
	status 1 means that nothing can be saved.

# SIGNALS

SIGTERM, SIGINT and SIGHUP make the daemon unmount and flush, as plain
*umount*(8) does. If the disk refuses the changes, they stay in the stick's
journal and the daemon exits with status 1. Under *nohup*(1), SIGHUP is ignored.

# EXIT STATUS

0 if done, 1 if failed, 2 for bad usage. *mount --foreground* ends with 70 if it
has given up on a daemon that keeps crashing.

*run* ends as its _COMMAND_ does, or with 126 if that cannot be executed and 127
if it is not found.

# FILES

_/etc/drowse.conf_, _$XDG_CONFIG_HOME/drowse.conf_
	Settings, read in this order before mounting. The second defaults to
	_~/.config/drowse.conf_.

_SOURCE/.drowse/_
	The key, the lock, the pins and the progress of a flush. The mount hides it.

_/run/drowse/\*.log_, _$XDG_RUNTIME_DIR/drowse/\*.log_
	The log of a daemon in the background, where there is no system journal.
	*drowse status* names the log.

_/usr/libexec/drowse/freeze-programs_
	Run by systemd's units for suspend and hibernation. It freezes users' programs
	first, so that none is left waiting for the daemon.

# EXAMPLES

Mount a folder over itself, with a stick:

```
drowse mount /data --flash /media/STICK/drowse
```

Keep a project on the stick, and later see what still wakes the disk:

```
drowse hoard --pin /data/thesis
drowse why
```

Make a backup at the next wake-up, or in six hours at the latest:

```
drowse run --within 6h -- rsync -a /data/ /mnt/backup/
```

# NOTES

Joules are modelled from a device profile, not measured, and include the stick's
own draw. The saving can be negative.

In all output, control characters and bytes that are not UTF-8 are shown as
\\xNN.

# SEE ALSO

*drowse.conf*(5), *fusermount3*(1), *hdparm*(8)

The guides, which Debian's package puts in _/usr/share/doc/drowse/docs/_.
