/*
 * Every setting, read from INI files and from --set. One table gives each its name, type, default,
 * range and help.
 */
#pragma once

#include "drowse/base.h"
#include "drowse/log.h"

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

#define SETTING_TEXT_MAX 1024

/* Plain data: it can be copied and needs no freeing. */
typedef struct Settings {
    struct {
        PowerSetting source;
        uint64_t debounce_ms;      /* 2 s */
        uint64_t critical_percent; /* 5 */
    } power;
    struct {
        DiskControl control;
        char command[SETTING_TEXT_MAX]; /* spins the disk down when control is "command" */
        bool poll;                      /* ask the drive for its state; off, as bridges lie */
        uint64_t timeout_ms;            /* 0: adaptive */
    } disk;
    struct {
        uint64_t size;       /* 0: the stick's free space less a tenth */
        uint64_t timeout_ms; /* 20 s: a stick that takes longer over one request has failed */
        bool autosuspend;    /* off */
    } flash;
    struct {
        uint64_t limit; /* 256 MiB; at least 1 MiB */
    } writeback;
    struct {
        LogLevel level; /* info */
    } log;
} Settings;

void settings_default(Settings *settings);
/* Applies an INI file. The error names the file, the line and what is allowed. */
int settings_load(Settings *settings, const char *path, Error *error);
/* Applies "section.key=value". */
int settings_assign(Settings *settings, const char *assignment, Error *error);
/* Call once all is applied: fills in what the preset implies and refuses contradictions. */
int settings_finish(Settings *settings, Error *error);
