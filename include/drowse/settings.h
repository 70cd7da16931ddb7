/*
 * Every setting, read from INI files and from --set. One table gives each its name, type, default,
 * range and help.
 */
#pragma once

#include "drowse/base.h"
#include "drowse/log.h"
#include "drowse/profile.h"

#include <stdio.h>

typedef enum PowerSetting {
    POWER_SETTING_AUTO,
    POWER_SETTING_AC,
    POWER_SETTING_BATTERY,
} PowerSetting;

typedef enum DiskControl {
    DISK_CONTROL_AUTO,
    DISK_CONTROL_ATA,
    DISK_CONTROL_SCSI,
    DISK_CONTROL_COMMAND,
    DISK_CONTROL_NONE,
} DiskControl;

typedef enum AutosuspendSetting {
    AUTOSUSPEND_OFF,
    AUTOSUSPEND_ON,
    AUTOSUSPEND_AUTO,
} AutosuspendSetting;

typedef enum Preset {
    PRESET_DROWSE,
    PRESET_SMARTSAVER,
    PRESET_BEST,
    PRESET_NVCACHE,
    PRESET_DOCKED,
    PRESET_COUNT,
} Preset;

typedef enum IdleFrom {
    IDLE_FROM_MISS,
    IDLE_FROM_READ,
    IDLE_FROM_ACCESS,
} IdleFrom;

typedef enum FlushRule {
    FLUSH_RULE_FULL,
    FLUSH_RULE_LAZY,
    FLUSH_RULE_THRESHOLD,
} FlushRule;

typedef enum CachePolicy {
    CACHE_POLICY_MIXED,
    CACHE_POLICY_ENVELOPE,
    CACHE_POLICY_LRU,
    CACHE_POLICY_LFU,
    CACHE_POLICY_COMBINED,
    CACHE_POLICY_NONE,
} CachePolicy;

typedef enum HoardRefresh {
    HOARD_REFRESH_NEVER,
    HOARD_REFRESH_DOCKED,
    HOARD_REFRESH_AWAKE,
} HoardRefresh;

#define SETTING_TEXT_MAX 1024
#define SETTINGS_MAX 96

/* Plain data: it can be copied and needs no freeing. settings/table.c explains each field. */
typedef struct Settings {
    struct {
        Preset preset;
    } policy;
    struct {
        PowerSetting source;
        uint64_t debounce_ms;
        uint64_t critical_percent;
    } power;
    struct {
        DiskControl control;
        char command[SETTING_TEXT_MAX]; /* spins the disk down when control is "command" */
        bool poll;                      /* ask the drive whether it spins */
        uint64_t timeout_ms;            /* 0: adaptive */
        uint64_t min_timeout_ms;
        uint64_t linger_ms; /* 0: off */
        IdleFrom idle_from;
        bool watch_outside;
        ProfileId profile;
        DiskProfile model; /* that profile with the user's own numbers put in */
    } disk;
    struct {
        uint64_t size;       /* 0: the stick's free space less a tenth */
        uint64_t timeout_ms; /* a stick that takes longer over one request has failed */
        bool fixed;          /* never pulled, so pending data need not be in RAM too */
        AutosuspendSetting autosuspend;
        double idle_watts;
        double active_watts;
        uint64_t reclaim_percent;
    } flash;
    struct {
        uint64_t limit;
        uint64_t max_age_ms; /* may be NEVER */
        FlushRule flush;
        uint64_t threshold_percent;
    } writeback;
    struct {
        CachePolicy policy;
        uint64_t delay_ms; /* NEVER: until the disk is about to sleep */
        uint64_t ageing_uses;
        bool writes;
        bool opens;
        bool skip_scans;
        uint64_t scan_size; /* 0: from the stick's size */
        uint64_t scan_bytes_per_s;
        uint64_t max_files;
    } cache;
    struct {
        bool streams;
        uint64_t max_bytes_per_s;
        uint64_t max_time_ms;
        uint64_t horizon_ms;
        uint64_t patience_ms;
        bool follow;
        uint64_t neighbours_size;
    } prefetch;
    struct {
        uint64_t prefetch_percent;
        uint64_t writeback_percent;
        bool rebalance;
        bool lend;
    } areas;
    struct {
        uint64_t years;
        uint64_t starts;       /* 0: unlimited */
        uint64_t stick_cycles; /* 0: unlimited */
        bool pace;
    } wear;
    struct {
        HoardRefresh refresh;
        uint64_t share_percent;
        uint64_t sessions;
        bool fill;
        bool recency;
        bool together;
        bool projects;
        bool cachedir_tag;
        char include[SETTING_TEXT_MAX];
        char exclude[SETTING_TEXT_MAX];
    } hoard;
    struct {
        LogLevel level;
    } log;
    struct Writer *assignments; /* if set, gets a put_string() of each "section.key=value" given */
    bool given[SETTINGS_MAX];   /* by row of the table: the user set it, so no preset changes it */
} Settings;

void settings_default(Settings *settings);
/* Applies an INI file. The error names the file, the line and what is allowed. */
int settings_load(Settings *settings, const char *path, Error *error);
/* The same from an open file, which messages call `name`. */
int settings_read(Settings *settings, FILE *file, const char *name, Error *error);
/* Applies "section.key=value". */
int settings_assign(Settings *settings, const char *assignment, Error *error);
/* Call once all is applied: fills in what the preset implies and refuses contradictions. */
int settings_finish(Settings *settings, Error *error);

/* Scales writeback.limit to this much RAM, unless the user has set it. */
void settings_fit_memory(Settings *settings, uint64_t memory_bytes);
/* The disk's model once `traits` are known. Figures that the user set stay as they are. */
DiskProfile settings_disk_model(const Settings *settings, DiskTraits traits);

const char *settings_preset_name(Preset preset);
/* "section.key" for each index from 0, then NULL. */
const char *settings_name(size_t index);

/* "512", "64M", "1.5 GiB". K, M, G and T count in 1024s, with or without a B or iB. */
int settings_parse_size(const char *text, uint64_t *bytes, Error *error);
/* "20" (seconds), "500ms", "1.5 min", "1h 30min". */
int settings_parse_duration(const char *text, uint64_t *ms, Error *error);
