/*
 * Every setting and every preset. After a change here, `ninja settings-docs` rewrites
 * conf/drowse.conf and man/drowse.conf.5.scd; a test fails until it has.
 */
#include "table.h"

#include <assert.h>

#define SECOND UINT64_C(1000)
#define HOUR (3600 * SECOND)
#define FIELD(field) offsetof(Settings, field), sizeof(((Settings *)0)->field)

/* clang-format off */
const Setting setting_table[] = {
    {"policy.preset", SETTING_CHOICE, FIELD(policy.preset), "drowse",
     "Behave as one paper describes, or combine their best parts (drowse). A preset only changes "
     "defaults: whatever you set yourself wins.",
     .words = "drowse|smartsaver|best|nvcache|docked"},

    {"power.source", SETTING_CHOICE, FIELD(power.source), "auto",
     "On ac, drowse flushes, hoards and writes through. On battery it saves. auto follows the "
     "charger, and always saves on a machine with no battery.",
     .words = "auto|ac|battery"},
    {"power.debounce", SETTING_DURATION, FIELD(power.debounce_ms), "2s",
     "How long a change of power source must last before drowse acts on it.",
     .max = 600 * SECOND},
    {"power.critical", SETTING_PERCENT, FIELD(power.critical_percent), "5%",
     "At this charge and below, nothing is kept pending.",
     .max = 100},

    {"disk.control", SETTING_CHOICE, FIELD(disk.control), "auto",
     "How to spin the disk down. none sends nothing and leaves it to the drive's own timer, as "
     "auto does for a device that cannot spin.",
     .words = "auto|ata|scsi|command|none"},
    {"disk.command", SETTING_COMMAND, FIELD(disk.command), "",
     "What spins the disk down when disk.control is command. It is run by sh in /, with the drives' "
     "device files as $1, $2 and so on, and is killed after 30 s.",
     .max = SETTING_TEXT_MAX - 1},
    {"disk.poll", SETTING_SWITCH, FIELD(disk.poll), "off",
     .help = "Ask the drive whether it spins. Some USB bridges answer wrongly, or wake the disk "
     "to answer."},
    {"disk.timeout", SETTING_DURATION, FIELD(disk.timeout_ms), "adaptive",
     "How long the disk idles before it is spun down. adaptive learns it from past idle periods.",
     .min = 1, .max = 24 * HOUR, .words = "adaptive"},
    {"disk.min_timeout", SETTING_DURATION, FIELD(disk.min_timeout_ms), "0",
     "The least that the adaptive time-out may be. Raise it if waiting for spin-ups bothers you.",
     .max = HOUR},
    {"disk.linger", SETTING_DURATION, FIELD(disk.linger_ms), "10min",
     "The longest that the adaptive time-out keeps the disk spinning after a program needed it, in "
     "case it comes back for more. The disk is also started ahead of a stream that is about to run "
     "dry. off does neither: it weighs joules alone, and makes programs wait more often.",
     .min = SECOND, .max = 24 * HOUR, .words = "off"},
    {"disk.idle_from", SETTING_CHOICE, FIELD(disk.idle_from), "miss",
     "Count idle time from the last request that the stick could not have served, from the last "
     "read, or from the last access of any kind.",
     .words = "miss|read|access"},
    {"disk.watch_outside", SETTING_SWITCH, FIELD(disk.watch_outside), "on",
     .help = "Leave the disk spinning while programs outside the mount keep it busy."},
    {"disk.profile", SETTING_CHOICE, FIELD(disk.profile), "auto",
     "The disk that joules and the break-even time are modelled on. auto chooses by the drive's size "
     "and rotation rate and by its measured spin-ups. The others are disks from the papers, a recent "
     "2.5 inch disk (laptop) and 3.5 inch disks (desktop, nas). The settings that follow replace "
     "single figures of it.",
     .words = "dk23da|7k200|e7k100|laptop|desktop|nas|auto"},
    {"disk.active_watts", SETTING_REAL, FIELD(disk.model.active_watts), NULL,
     "The disk's draw while it reads or writes.", .min = 10, .max = 1000000},
    {"disk.idle_watts", SETTING_REAL, FIELD(disk.model.idle_watts), NULL,
     "Its draw while it spins with nothing to do.", .min = 10, .max = 1000000},
    {"disk.standby_watts", SETTING_REAL, FIELD(disk.model.standby_watts), NULL,
     "Its draw while it sleeps.", .max = 1000000},
    {"disk.spinup_joules", SETTING_REAL, FIELD(disk.model.spinup_joules), NULL,
     "The energy of one spin-up.", .min = 100, .max = 10000000},
    {"disk.spindown_joules", SETTING_REAL, FIELD(disk.model.spindown_joules), NULL,
     "The energy of one spin-down.", .max = 10000000},
    {"disk.spinup_time", SETTING_DURATION, FIELD(disk.model.spinup_ms), NULL,
     "How long a spin-up takes.", .min = 1, .max = 120 * SECOND},
    {"disk.spindown_time", SETTING_DURATION, FIELD(disk.model.spindown_ms), NULL,
     "How long a spin-down takes.", .max = 120 * SECOND},
    {"disk.speed", SETTING_SIZE, FIELD(disk.model.bytes_per_s), NULL,
     "What the disk transfers in a second.", .min = MIB, .max = 16 * GIB},

    {"flash.size", SETTING_SIZE, FIELD(flash.size), "auto",
     "How much of the stick to reserve. auto reserves nothing: it uses nine tenths of the room that "
     "your own files leave, gives way to them, and shares that room equally with other mounts.",
     .min = MIB, .max = 16384 * GIB, .words = "auto"},
    {"flash.fixed", SETTING_SWITCH, FIELD(flash.fixed), "off",
     .help = "Only for a cache that is built in and never pulled. Pending data is then kept on it "
     "alone, up to half of it, and not in RAM. If it fails, those changes are lost until it returns."},
    {"flash.timeout", SETTING_DURATION, FIELD(flash.timeout_ms), "20s",
     "A stick that takes longer over one request has failed, and drowse goes on without it.",
     .min = 100, .max = HOUR},
    {"flash.autosuspend", SETTING_CHOICE, FIELD(flash.autosuspend), "auto",
     "Let the kernel suspend an idle USB stick, which needs root. Some sticks disconnect on resume, "
     "so auto tries each one first, and leaves one on that has ever dropped out. on skips both checks.",
     .words = "off|on|auto"},
    {"flash.idle_watts", SETTING_REAL, FIELD(flash.idle_watts), "0.17",
     "The stick's draw while it is idle, which counts against the saving.", .max = 100000},
    {"flash.active_watts", SETTING_REAL, FIELD(flash.active_watts), "0.37",
     "Its draw while it reads or writes.", .max = 100000},
    {"flash.reclaim", SETTING_PERCENT, FIELD(flash.reclaim_percent), "50%",
     "When the stick is full, a segment with more than this share of dead blocks has its live ones "
     "copied forward. Failing that, a segment is dropped whole.",
     .max = 100},

    {"writeback.limit", SETTING_SIZE, FIELD(writeback.limit), "auto",
     "The most that may be pending. Pending changes are held in RAM too, and never take more than "
     "half of the stick. auto is an eighth of the RAM, from 256M to 2G, and 256M in the simulator.",
     .min = MIB, .max = 1024 * GIB, .words = "auto", .word_value = 256 * MIB},
    {"writeback.max_age", SETTING_DURATION, FIELD(writeback.max_age_ms), "auto",
     "Wake the disk and flush once a change has been pending for this long. auto is 24h, or 12h "
     "with flash.fixed.",
     .min = SECOND, .max = HOUR * 24 * 365, .words = "auto|never", .word_value = 24 * HOUR},
    {"writeback.flush", SETTING_CHOICE, FIELD(writeback.flush), "full",
     "When the disk is awake on battery: flush always (full), only if the free room would not last "
     "through a sleep like the recent ones (lazy), or only past writeback.threshold.",
     .words = "full|lazy|threshold"},
    {"writeback.threshold", SETTING_PERCENT, FIELD(writeback.threshold_percent), "90%",
     "How full the writeback area may be before the threshold rule flushes.",
     .max = 100},

    {"cache.policy", SETTING_CHOICE, FIELD(cache.policy), "mixed",
     "What the cache keeps: whole busy periods by energy saved per byte (envelope), the most recent "
     "blocks (lru), the most frequent (lfu), half of each (combined), or nothing. mixed keeps "
     "envelopes of what was used once, and by frequency what was used again.",
     .words = "mixed|envelope|lru|lfu|combined|none"},
    {"cache.delay", SETTING_DURATION, FIELD(cache.delay_ms), "2s",
     "How long the disk must be quiet before what was read is copied to the stick. sleep waits "
     "until the busy period is over.",
     .max = HOUR, .words = "sleep", .word_value = NEVER},
    {"cache.ageing", SETTING_COUNT, FIELD(cache.ageing_uses), "100000",
     "Halve all frequencies after this many uses of a block.",
     .min = 1000, .max = 1000000000, .words = "off"},
    {"cache.writes", SETTING_SWITCH, FIELD(cache.writes), "on",
     .help = "Cache what was written while the disk was awake, and what was just flushed."},
    {"cache.opens", SETTING_SWITCH, FIELD(cache.opens), "on",
     .help = "Cache files that are opened but not read, because the kernel has them in RAM."},
    {"cache.skip_scans", SETTING_SWITCH, FIELD(cache.skip_scans), "on",
     .help = "Neither cache nor hoard what passes once at speed, as in a backup."},
    {"cache.scan_size", SETTING_SIZE, FIELD(cache.scan_size), "auto",
     "A burst is a scan once it is this far ahead of cache.scan_rate. auto is a sixteenth of the "
     "stick, from 64M to 256M, and at most half of it.",
     .min = MIB, .max = 16384 * GIB, .words = "auto"},
    {"cache.scan_rate", SETTING_SIZE, FIELD(cache.scan_bytes_per_s), "1M",
     "New data per second that never counts as a scan.",
     .min = KIB, .max = 16 * GIB},
    {"cache.max_files", SETTING_COUNT, FIELD(cache.max_files), "unlimited",
     "The most small files to keep on the stick. Each takes some of the daemon's memory. The "
     "stick's size bounds their number in any case, at one for each 2K.",
     .min = 100, .max = 100000000, .words = "unlimited", .word_value = UINT64_MAX},

    {"prefetch.streams", SETTING_SWITCH, FIELD(prefetch.streams), "on",
     .help = "Copy ahead of programs that read a file in order at a steady rate."},
    {"prefetch.max_rate", SETTING_SIZE, FIELD(prefetch.max_bytes_per_s), "6M",
     "Streams that read more in a second are not prefetched, nor are those that outrun the stick.",
     .min = KIB, .max = 16 * GIB, .words = "off"},
    {"prefetch.max_time", SETTING_DURATION, FIELD(prefetch.max_time_ms), "300s",
     "The upper bound of the prefetch time, which doubles when a stream runs dry and shrinks when "
     "something else wakes the disk.",
     .min = SECOND, .max = 24 * HOUR},
    {"prefetch.horizon", SETTING_DURATION, FIELD(prefetch.horizon_ms), "2h",
     "Prefetch this much playing time at once, whatever the prefetch time, as far as space and the "
     "stick's write budget allow.",
     .min = SECOND, .max = 24 * HOUR, .words = "off"},
    {"prefetch.patience", SETTING_DURATION, FIELD(prefetch.patience_ms), "10s",
     "How long the disk waits for the next read of what may be a stream, to learn its rate.",
     .min = 1, .max = 600 * SECOND, .words = "off"},
    {"prefetch.follow", SETTING_SWITCH, FIELD(prefetch.follow), "on",
     .help = "Follow a stream into the next files of its kind in its folder, in natural order. Files "
     "over 64M are followed only if numbered in a row, or once two were played in a row."},
    {"prefetch.neighbours", SETTING_SIZE, FIELD(prefetch.neighbours_size), "8M",
     "When a read wakes the disk, or misses keep it awake, also fetch up to this much of the small "
     "files beside those that missed.",
     .min = KIB, .max = 16 * GIB, .words = "off"},

    {"areas.prefetch", SETTING_PERCENT, FIELD(areas.prefetch_percent), "33%",
     "The share of the stick that the prefetch area starts with.", .max = 50},
    {"areas.writeback", SETTING_PERCENT, FIELD(areas.writeback_percent), "12%",
     "The share that the writeback area starts with. The cache has the rest.", .min = 1, .max = 50},
    {"areas.rebalance", SETTING_SWITCH, FIELD(areas.rebalance), "on",
     .help = "Move room to the area where it would have saved the most energy."},
    {"areas.lend", SETTING_SWITCH, FIELD(areas.lend), "on",
     .help = "Let an area use the room that the others leave empty."},

    {"wear.years", SETTING_COUNT, FIELD(wear.years), "5",
     "How long disk and stick should last.", .min = 1, .max = 100},
    {"wear.starts", SETTING_COUNT, FIELD(wear.starts), "50000",
     "The spin-ups that the disk is rated for. What a day leaves unused is saved, for up to 30 "
     "days. When none is left, only drowse sleep spins the disk down.",
     .min = 1, .max = 1000000000, .words = "unlimited"},
    {"wear.flash_cycles", SETTING_COUNT, FIELD(wear.stick_cycles), "3000",
     "How often drowse's part of the stick may be overwritten. When that budget is spent, nothing "
     "is cached and the disk keeps spinning.",
     .min = 1, .max = 10000000, .words = "unlimited"},
    {"wear.pace", SETTING_SWITCH, FIELD(wear.pace), "on",
     .help = "Keep every week within its share of wear.starts, and lengthen the adaptive time-out "
     "as that share runs short."},

    {"hoard.refresh", SETTING_CHOICE, FIELD(hoard.refresh), "awake",
     "When the hoard refreshes itself: never, while docked, or also on a machine with no battery "
     "when its disk is awake anyway.",
     .words = "never|docked|awake"},
    {"hoard.share", SETTING_PERCENT, FIELD(hoard.share_percent), "90%",
     "How much of the room for clean data the hoard may fill. Pins may fill all of it.",
     .max = 100},
    {"hoard.fill", SETTING_SWITCH, FIELD(hoard.fill), "on",
     .help = "Fill the rest of hoard.share with files that were never used: small ones, the "
     "beginnings and ends of large ones, then the most recently changed. They are the first to go "
     "when something else needs room."},
    {"hoard.spells", SETTING_COUNT, FIELD(hoard.sessions), "8",
     "How many sessions of use count towards a file's rank. Docking, undocking and an hour's pause "
     "each start one.",
     .min = 1, .max = 16},
    {"hoard.recency", SETTING_SWITCH, FIELD(hoard.recency), "on",
     .help = "Weigh recent sessions more than old ones."},
    {"hoard.together", SETTING_SWITCH, FIELD(hoard.together), "on",
     .help = "Raise files that were used together with a high-ranking one."},
    {"hoard.projects", SETTING_SWITCH, FIELD(hoard.projects), "on",
     .help = "Take the rest of a project that is in use, and the small files of folders in use."},
    {"hoard.cachedir_tag", SETTING_SWITCH, FIELD(hoard.cachedir_tag), "on",
     .help = "Leave out folders that hold a CACHEDIR.TAG."},
    {"hoard.include", SETTING_PATTERNS, FIELD(hoard.include), "",
     "Files to hoard even if unused, or below a CACHEDIR.TAG. A pattern with a slash is matched "
     "from the top of the mount, any other against each name in the path.",
     .max = SETTING_TEXT_MAX - 1},
    {"hoard.exclude", SETTING_PATTERNS, FIELD(hoard.exclude), "",
     "Files never to hoard, unless pinned.",
     .max = SETTING_TEXT_MAX - 1},

    {"log.level", SETTING_CHOICE, FIELD(log.level), "info",
     "The least important messages to log.",
     .words = "error|warning|info|debug"},
};

/* Switches off the mechanisms that no paper has. The wear budgets hold under every preset. */
#define PAPER                                                                                      \
    "disk.linger=off cache.opens=off prefetch.max_rate=off prefetch.horizon=off "                  \
    "prefetch.patience=off prefetch.follow=off prefetch.neighbours=off wear.pace=off "             \
    "hoard.refresh=docked hoard.fill=off hoard.recency=off hoard.together=off hoard.projects=off "
#define NO_PREFETCH                                                                                \
    "prefetch.streams=off areas.prefetch=0% areas.rebalance=off cache.skip_scans=off cache.delay=0 "

const PresetRow preset_table[PRESET_COUNT] = {
    [PRESET_DROWSE] = {"drowse", ""},
    [PRESET_SMARTSAVER] = {"smartsaver", PAPER
        "disk.timeout=20s cache.delay=sleep cache.writes=off writeback.flush=threshold "
        "cache.policy=envelope areas.prefetch=25% areas.lend=off"},
    [PRESET_BEST] = {"best", PAPER NO_PREFETCH
        "cache.policy=lfu cache.ageing=10000"},
    [PRESET_NVCACHE] = {"nvcache", PAPER NO_PREFETCH
        "disk.idle_from=access cache.policy=combined cache.ageing=off cache.writes=off "
        "writeback.flush=lazy areas.writeback=33% areas.lend=off"},
    [PRESET_DOCKED] = {"docked", PAPER NO_PREFETCH
        "disk.timeout=10s cache.policy=lru writeback.flush=threshold writeback.threshold=100% "
        "hoard.share=100%"},
};
/* clang-format on */

const size_t setting_count = COUNT_OF(setting_table);
static_assert(COUNT_OF(setting_table) <= SETTINGS_MAX, "Settings.given is too short");
