/* The scenarios that `drowse simulate --scenario` offers. */
#include "script.h"

/* The papers' own devices and ratings. Their flash cards idle at a few milliwatts by themselves. */
#define CARD "flash.autosuspend=off "
#define COMPACT_FLASH CARD "flash.active_watts=0.17 wear.flash_cycles=100000 wear.starts=600000 "

const Scenario sim_scenarios[] = {
    {"programming", "make, grep, music and a copy, after SmartSaver",
     CARD "flash.idle_watts=0.0006", "128M,256M", 8000000, 64 * MIB, write_programming},
    {"networking", "mail, then films beside transfers, after SmartSaver",
     CARD "flash.idle_watts=0.0006", "128M,256M", 8000000, 64 * MIB, write_networking},
    {"desktop", "a week with busy background programs, after BEST",
     COMPACT_FLASH "disk.profile=7k200 flash.idle_watts=0.0033 flash.active_watts=0.21", "1G,4G",
     10000000, 0, write_desktop},
    {"server", "a week of a personal web and mail server, after NVCache",
     COMPACT_FLASH "disk.profile=e7k100 flash.idle_watts=0.0025", "256M,2G", 10000000, 0,
     write_server},
    {"hoarding", "office work docked, then two short trips away, after the docked-aware paper",
     CARD "flash.idle_watts=0.0025", "64M,96M", 8000000, 32 * MIB, write_hoarding},
    {"laptop", "an afternoon on battery: browser, editor, builds, an album, a film", "", "1G,4G",
     10000000, 2 * GIB, write_laptop},
    {"photos", "leafing through photos that are not on the stick", "disk.profile=nas", "1G,4G",
     10000000, GIB, write_photos},
    {"tracks", "skipping through tracks, then playing an album", "disk.profile=nas", "1G,4G",
     10000000, GIB, write_tracks},
    {"project", "opening a cold project and working in it", "disk.profile=nas", "1G,4G", 10000000,
     GIB, write_project},
    {"seeking", "jumping about in a film, then watching it", "disk.profile=nas", "1G,4G", 10000000,
     GIB, write_seeking},
    {"library", "a week of a media server with nightly scans", "disk.profile=nas", "4G,16G",
     10000000, 256 * MIB, write_library},
    {0},
};
