drowse.conf(5)

; Written by `ninja settings-docs` from src/base/settings/table.c.

# NAME

drowse.conf - settings for drowse

# DESCRIPTION

An INI file: _key_ = _value_ lines under [_section_] headings. *drowse*(1) says
where it is looked for. No setting is required.

Each setting can also be given as --set SECTION.KEY=VALUE. Sizes take K, M, G or
T, which count in 1024s. Durations take ms, s, min, h or d; a bare number is
seconds. A \# or ; starts a comment, except within disk.command.

# SETTINGS

## [policy]

*preset*
	Behave as one paper describes, or combine their best parts (drowse). A preset
	only changes defaults: whatever you set yourself wins. Takes drowse,
	smartsaver, best, nvcache or docked. Default: drowse.

## [power]

*source*
	On ac, drowse flushes, hoards and writes through. On battery it saves. auto
	follows the charger, and always saves on a machine with no battery. Takes auto,
	ac or battery. Default: auto.

*debounce*
	How long a change of power source must last before drowse acts on it. Takes a
	duration from 0 to 10 min. Default: 2s.

*critical*
	At this charge and below, nothing is kept pending. Takes a whole percentage
	from 0% to 100%. Default: 5%.

## [disk]

*control*
	How to spin the disk down. none sends nothing and leaves it to the drive's own
	timer, as auto does for a device that cannot spin. Takes auto, ata, scsi,
	command or none. Default: auto.

*command*
	What spins the disk down when disk.control is command. It is run by sh in /,
	with the drives' device files as $1, $2 and so on, and is killed after 30 s.
	Takes a shell command, up to 1023 bytes. Default: none.

*poll*
	Ask the drive whether it spins. Some USB bridges answer wrongly, or wake the
	disk to answer. Takes on or off. Default: off.

*timeout*
	How long the disk idles before it is spun down. adaptive learns it from past
	idle periods. Takes adaptive, or a duration from 1 ms to 24 h. Default:
	adaptive.

*min\_timeout*
	The least that the adaptive time-out may be. Raise it if waiting for spin-ups
	bothers you. Takes a duration from 0 to 1 h. Default: 0.

*linger*
	The longest that the adaptive time-out keeps the disk spinning after a program
	needed it, in case it comes back for more. The disk is also started ahead of a
	stream that is about to run dry. off does neither: it weighs joules alone, and
	makes programs wait more often. Takes off, or a duration from 1 s to 24 h.
	Default: 10min.

*idle\_from*
	Count idle time from the last request that the stick could not have served,
	from the last read, or from the last access of any kind. Takes miss, read or
	access. Default: miss.

*watch\_outside*
	Leave the disk spinning while programs outside the mount keep it busy. Takes on
	or off. Default: on.

*profile*
	The disk that joules and the break-even time are modelled on. auto chooses by
	the drive's size and rotation rate and by its measured spin-ups. The others are
	disks from the papers, a recent 2.5 inch disk (laptop) and 3.5 inch disks
	(desktop, nas). The settings that follow replace single figures of it. Takes
	dk23da, 7k200, e7k100, laptop, desktop, nas or auto. Default: auto.

*active\_watts*
	The disk's draw while it reads or writes. Takes a decimal number from 0.01 to
	1000. Default: from disk.profile.

*idle\_watts*
	Its draw while it spins with nothing to do. Takes a decimal number from 0.01 to
	1000. Default: from disk.profile.

*standby\_watts*
	Its draw while it sleeps. Takes a decimal number from 0 to 1000. Default: from
	disk.profile.

*spinup\_joules*
	The energy of one spin-up. Takes a decimal number from 0.1 to 10000. Default:
	from disk.profile.

*spindown\_joules*
	The energy of one spin-down. Takes a decimal number from 0 to 10000. Default:
	from disk.profile.

*spinup\_time*
	How long a spin-up takes. Takes a duration from 1 ms to 2 min. Default: from
	disk.profile.

*spindown\_time*
	How long a spin-down takes. Takes a duration from 0 to 2 min. Default: from
	disk.profile.

*speed*
	What the disk transfers in a second. Takes a size from 1 MiB to 16 GiB.
	Default: from disk.profile.

## [flash]

*size*
	How much of the stick to reserve. auto reserves nothing: it uses nine tenths of
	the room that your own files leave, gives way to them, and shares that room
	equally with other mounts. Takes auto, or a size from 1 MiB to 16 TiB. Default:
	auto.

*fixed*
	Only for a cache that is built in and never pulled. Pending data is then kept
	on it alone, up to half of it, and not in RAM. If it fails, those changes are
	lost until it returns. Takes on or off. Default: off.

*timeout*
	A stick that takes longer over one request has failed, and drowse goes on
	without it. Takes a duration from 100 ms to 1 h. Default: 20s.

*autosuspend*
	Let the kernel suspend an idle USB stick, which needs root. Some sticks
	disconnect on resume, so auto tries each one first, and leaves one on that has
	ever dropped out. on skips both checks. Takes off, on or auto. Default: auto.

*idle\_watts*
	The stick's draw while it is idle, which counts against the saving. Takes a
	decimal number from 0 to 100. Default: 0.17.

*active\_watts*
	Its draw while it reads or writes. Takes a decimal number from 0 to 100.
	Default: 0.37.

*reclaim*
	When the stick is full, a segment with more than this share of dead blocks has
	its live ones copied forward. Failing that, a segment is dropped whole. Takes a
	whole percentage from 0% to 100%. Default: 50%.

## [writeback]

*limit*
	The most that may be pending. Pending changes are held in RAM too, and never
	take more than half of the stick. auto is an eighth of the RAM, from 256M to
	2G, and 256M in the simulator. Takes auto, or a size from 1 MiB to 1 TiB.
	Default: auto.

*max\_age*
	Wake the disk and flush once a change has been pending for this long. auto is
	24h, or 12h with flash.fixed. Takes auto or never, or a duration from 1 s to
	365 days. Default: auto.

*flush*
	When the disk is awake on battery: flush always (full), only if the free room
	would not last through a sleep like the recent ones (lazy), or only past
	writeback.threshold. Takes full, lazy or threshold. Default: full.

*threshold*
	How full the writeback area may be before the threshold rule flushes. Takes a
	whole percentage from 0% to 100%. Default: 90%.

## [cache]

*policy*
	What the cache keeps: whole busy periods by energy saved per byte (envelope),
	the most recent blocks (lru), the most frequent (lfu), half of each (combined),
	or nothing. mixed keeps envelopes of what was used once, and by frequency what
	was used again. Takes mixed, envelope, lru, lfu, combined or none. Default:
	mixed.

*delay*
	How long the disk must be quiet before what was read is copied to the stick.
	sleep waits until the busy period is over. Takes sleep, or a duration from 0 to
	1 h. Default: 2s.

*ageing*
	Halve all frequencies after this many uses of a block. Takes off, or a whole
	number from 1000 to 1000000000. Default: 100000.

*writes*
	Cache what was written while the disk was awake, and what was just flushed.
	Takes on or off. Default: on.

*opens*
	Cache files that are opened but not read, because the kernel has them in RAM.
	Takes on or off. Default: on.

*skip\_scans*
	Neither cache nor hoard what passes once at speed, as in a backup. Takes on or
	off. Default: on.

*scan\_size*
	A burst is a scan once it is this far ahead of cache.scan\_rate. auto is a
	sixteenth of the stick, from 64M to 256M, and at most half of it. Takes auto,
	or a size from 1 MiB to 16 TiB. Default: auto.

*scan\_rate*
	New data per second that never counts as a scan. Takes a size from 1 KiB to 16
	GiB. Default: 1M.

*max\_files*
	The most small files to keep on the stick. Each takes some of the daemon's
	memory. The stick's size bounds their number in any case, at one for each 2K.
	Takes unlimited, or a whole number from 100 to 100000000. Default: unlimited.

## [prefetch]

*streams*
	Copy ahead of programs that read a file in order at a steady rate. Takes on or
	off. Default: on.

*max\_rate*
	Streams that read more in a second are not prefetched, nor are those that
	outrun the stick. Takes off, or a size from 1 KiB to 16 GiB. Default: 6M.

*max\_time*
	The upper bound of the prefetch time, which doubles when a stream runs dry and
	shrinks when something else wakes the disk. Takes a duration from 1 s to 24 h.
	Default: 300s.

*horizon*
	Prefetch this much playing time at once, whatever the prefetch time, as far as
	space and the stick's write budget allow. Takes off, or a duration from 1 s to
	24 h. Default: 2h.

*patience*
	How long the disk waits for the next read of what may be a stream, to learn its
	rate. Takes off, or a duration from 1 ms to 10 min. Default: 10s.

*follow*
	Follow a stream into the next files of its kind in its folder, in natural
	order. Files over 64M are followed only if numbered in a row, or once two were
	played in a row. Takes on or off. Default: on.

*neighbours*
	When a read wakes the disk, or misses keep it awake, also fetch up to this much
	of the small files beside those that missed. Takes off, or a size from 1 KiB to
	16 GiB. Default: 8M.

## [areas]

*prefetch*
	The share of the stick that the prefetch area starts with. Takes a whole
	percentage from 0% to 50%. Default: 33%.

*writeback*
	The share that the writeback area starts with. The cache has the rest. Takes a
	whole percentage from 1% to 50%. Default: 12%.

*rebalance*
	Move room to the area where it would have saved the most energy. Takes on or
	off. Default: on.

*lend*
	Let an area use the room that the others leave empty. Takes on or off. Default:
	on.

## [wear]

*years*
	How long disk and stick should last. Takes a whole number from 1 to 100.
	Default: 5.

*starts*
	The spin-ups that the disk is rated for. What a day leaves unused is saved, for
	up to 30 days. When none is left, only drowse sleep spins the disk down. Takes
	unlimited, or a whole number from 1 to 1000000000. Default: 50000.

*flash\_cycles*
	How often drowse's part of the stick may be overwritten. When that budget is
	spent, nothing is cached and the disk keeps spinning. Takes unlimited, or a
	whole number from 1 to 10000000. Default: 3000.

*pace*
	Keep every week within its share of wear.starts, and lengthen the adaptive
	time-out as that share runs short. Takes on or off. Default: on.

## [hoard]

*refresh*
	When the hoard refreshes itself: never, while docked, or also on a machine with
	no battery when its disk is awake anyway. Takes never, docked or awake.
	Default: awake.

*share*
	How much of the room for clean data the hoard may fill. Pins may fill all of
	it. Takes a whole percentage from 0% to 100%. Default: 90%.

*fill*
	Fill the rest of hoard.share with files that were never used: small ones, the
	beginnings and ends of large ones, then the most recently changed. They are the
	first to go when something else needs room. Takes on or off. Default: on.

*spells*
	How many sessions of use count towards a file's rank. Docking, undocking and an
	hour's pause each start one. Takes a whole number from 1 to 16. Default: 8.

*recency*
	Weigh recent sessions more than old ones. Takes on or off. Default: on.

*together*
	Raise files that were used together with a high-ranking one. Takes on or off.
	Default: on.

*projects*
	Take the rest of a project that is in use, and the small files of folders in
	use. Takes on or off. Default: on.

*cachedir\_tag*
	Leave out folders that hold a CACHEDIR.TAG. Takes on or off. Default: on.

*include*
	Files to hoard even if unused, or below a CACHEDIR.TAG. A pattern with a slash
	is matched from the top of the mount, any other against each name in the path.
	Takes shell patterns between commas, up to 1023 bytes. Default: none.

*exclude*
	Files never to hoard, unless pinned. Takes shell patterns between commas, up to
	1023 bytes. Default: none.

## [log]

*level*
	The least important messages to log. Takes error, warning, info or debug.
	Default: info.

# PRESETS

What each preset changes:

*smartsaver*
	disk.linger=off cache.opens=off prefetch.max\_rate=off prefetch.horizon=off
	prefetch.patience=off prefetch.follow=off prefetch.neighbours=off wear.pace=off
	hoard.refresh=docked hoard.fill=off hoard.recency=off hoard.together=off
	hoard.projects=off disk.timeout=20s cache.delay=sleep cache.writes=off
	writeback.flush=threshold cache.policy=envelope areas.prefetch=25%
	areas.lend=off

*best*
	disk.linger=off cache.opens=off prefetch.max\_rate=off prefetch.horizon=off
	prefetch.patience=off prefetch.follow=off prefetch.neighbours=off wear.pace=off
	hoard.refresh=docked hoard.fill=off hoard.recency=off hoard.together=off
	hoard.projects=off prefetch.streams=off areas.prefetch=0% areas.rebalance=off
	cache.skip\_scans=off cache.delay=0 cache.policy=lfu cache.ageing=10000

*nvcache*
	disk.linger=off cache.opens=off prefetch.max\_rate=off prefetch.horizon=off
	prefetch.patience=off prefetch.follow=off prefetch.neighbours=off wear.pace=off
	hoard.refresh=docked hoard.fill=off hoard.recency=off hoard.together=off
	hoard.projects=off prefetch.streams=off areas.prefetch=0% areas.rebalance=off
	cache.skip\_scans=off cache.delay=0 disk.idle\_from=access cache.policy=combined
	cache.ageing=off cache.writes=off writeback.flush=lazy areas.writeback=33%
	areas.lend=off

*docked*
	disk.linger=off cache.opens=off prefetch.max\_rate=off prefetch.horizon=off
	prefetch.patience=off prefetch.follow=off prefetch.neighbours=off wear.pace=off
	hoard.refresh=docked hoard.fill=off hoard.recency=off hoard.together=off
	hoard.projects=off prefetch.streams=off areas.prefetch=0% areas.rebalance=off
	cache.skip\_scans=off cache.delay=0 disk.timeout=10s cache.policy=lru
	writeback.flush=threshold writeback.threshold=100% hoard.share=100%

# PROFILES

Idle and standby draw are published figures. Where a source gives no spin-up
energy or speed, they are assumed.

*dk23da*
	Hitachi DK23DA, 2.5 inch, from the SmartSaver paper.
	Idle 1.6 W, standby 0.15 W, 7.94 J a cycle, break-even 5.1 s.

*7k200*
	Hitachi Travelstar 7K200, 2.5 inch, from the BEST paper.
	Idle 2 W, standby 0.25 W, 16.5 J a cycle, break-even 9.0 s.

*e7k100*
	Hitachi Travelstar E7K100, 2.5 inch, from the NVCache paper.
	Idle 1.8 W, standby 0.2 W, 16.5 J a cycle, break-even 9.9 s.

*laptop*
	Seagate Laptop Ultrathin, a recent 2.5 inch disk.
	Idle 0.79 W, standby 0.18 W, 9 J a cycle, break-even 13.9 s.

*desktop*
	Seagate DB35.4, a 3.5 inch disk.
	Idle 5.33 W, standby 1.06 W, 150 J a cycle, break-even 32.6 s.

*nas*
	A 3.5 inch disk that starts in 8 s.
	Idle 5.33 W, standby 1.06 W, 120 J a cycle, break-even 26.1 s.

*auto*
	The DK23DA's figures, until the drive is known.
	Idle 1.6 W, standby 0.15 W, 7.94 J a cycle, break-even 5.1 s.

# SEE ALSO

*drowse*(1)
