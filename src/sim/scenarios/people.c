/*
 * Synthetic workloads in which a person waits for the disk. They are from no paper, so every figure
 * here is assumed. Each has a few sittings, far enough apart for any timer to stop the disk.
 */
#include "script.h"

#define SITTINGS 4
#define BREAK_S 1500.0 /* before each sitting, and after the last */
#define AT_SPEED (40 * MB)

static size_t any_of(Script *script, size_t count)
{
    return (size_t)script_between(script, 0, (double)count);
}

/* Ten to thirty photos of one folder, in no order, 5 to 14 s apart. */
void write_photos(Script *script)
{
    const size_t per_folder = 200;
    FileSet photos = script_files(script, SITTINGS * per_folder, 3200 * MB, 0.3, per_folder, "jpg");
    double at_s = BREAK_S;
    for (size_t sitting = 0; sitting < SITTINGS; sitting++) {
        const PolicyFile *folder = photos.files + sitting * per_folder;
        for (size_t left = 10 + any_of(script, 21); left > 0; left--) {
            script_read(script, at_s, &folder[any_of(script, per_folder)], AT_SPEED);
            at_s += script_between(script, 5, 14);
        }
        at_s += BREAK_S;
    }
    script_play(script, at_s);
}

/* A few tracks from anywhere are each tried for 3 to 15 s. Then an album is played to its end. */
void write_tracks(Script *script)
{
    const size_t albums = 60, per_album = 10;
    const double bytes_per_s = 40 * KB;
    FileSet tracks = script_files(script, albums * per_album, 5400 * MB, 0.2, per_album, "mp3");
    double at_s = BREAK_S;
    for (size_t sitting = 0; sitting < SITTINGS; sitting++) {
        for (size_t left = 3 + any_of(script, 6); left > 0; left--) {
            uint64_t heard = (uint64_t)(script_between(script, 3, 15) * bytes_per_s);
            at_s = script_read_part(script, at_s, &tracks.files[any_of(script, tracks.count)], 0,
                                    heard, bytes_per_s);
        }
        FileSet album = {tracks.files + any_of(script, albums) * per_album, per_album};
        at_s = script_read_all(script, at_s, album, bytes_per_s) + BREAK_S;
    }
    script_play(script, at_s);
}

/*
 * An editor opens a project that was never used and reads 40 of its files. For half an hour its
 * user then opens another about once a minute, and saves one in three.
 */
void write_project(Script *script)
{
    double at_s = BREAK_S;
    for (size_t sitting = 0; sitting < SITTINGS; sitting++) {
        FileSet sources = script_files(script, 3000, 90 * MB, 1.2, 20, "c");
        for (int i = 0; i < 40; i++)
            at_s = script_read(script, at_s, &sources.files[script_zipf(script, 3000)], AT_SPEED);
        for (double end_s = at_s + 1800; (at_s += script_wait(script, 60)) < end_s;) {
            const PolicyFile *file = &sources.files[script_zipf(script, sources.count)];
            at_s = script_read(script, at_s, file, AT_SPEED);
            if (script_random(script) < 1.0 / 3) {
                at_s = script_write(script, at_s + 20, file, AT_SPEED);
                script_event(script, at_s, EVENT_SYNC, file, 0, 0);
            }
        }
        at_s += BREAK_S;
    }
    script_play(script, at_s);
}

/*
 * A film of 4 Mbit/s is opened, and its index at the end is read. Its viewer jumps three to six
 * times, 5 to 60 s apart, and then watches for half an hour.
 */
void write_seeking(Script *script)
{
    const double bytes_per_s = 500 * KB, watched_s = 1800;
    FileSet films = script_files(script, SITTINGS, SITTINGS * 3600 * MB, 0, 1, "mkv");
    double at_s = BREAK_S;
    for (const PolicyFile *film = films.files; film < films.files + films.count; film++) {
        script_read_part(script, at_s, film, 0, 64 * KIB, AT_SPEED);
        at_s = script_read_part(script, at_s, film, film->size - MIB, MIB, AT_SPEED);
        uint64_t offset = 0;
        for (size_t left = 3 + any_of(script, 4); left > 0; left--) {
            uint64_t seen = (uint64_t)(script_between(script, 5, 60) * bytes_per_s);
            at_s = script_read_part(script, at_s, film, offset, seen, bytes_per_s);
            offset = any_of(script, (film->size - (size_t)(watched_s * bytes_per_s)) / MIB) * MIB;
        }
        at_s = script_read_part(script, at_s, film, offset, (uint64_t)(watched_s * bytes_per_s),
                                bytes_per_s) +
               BREAK_S;
    }
    script_play(script, at_s);
}

/* A scanner reads the first 512 KiB of each file and its last 64 KiB, ten files a second. */
static double scan(Script *script, double at_s, FileSet set)
{
    for (const PolicyFile *file = set.files; file < set.files + set.count; file++) {
        script_read_part(script, at_s, file, 0, 512 * KIB, AT_SPEED);
        script_read_part(script, at_s + 0.05, file, file->size - 64 * KIB, 64 * KIB, AT_SPEED);
        at_s += 0.1;
    }
    return at_s;
}

/*
 * A server with no battery holds 100 episodes of 25 minutes and 40 albums. Each night all are
 * scanned. Each day someone plays an album, and in the evening two episodes.
 */
void write_library(Script *script)
{
    const size_t albums = 40, per_album = 10;
    const double hour_s = 3600;
    FileSet episodes = script_files(script, 100, 37500 * MB, 0.1, 10, "mkv");
    FileSet tracks = script_files(script, albums * per_album, 3600 * MB, 0.2, per_album, "flac");
    script_power(script, 0, POWER_MAINS);
    for (int day = 0; day < 7; day++) {
        double midnight_s = day * 24 * hour_s;
        scan(script, scan(script, midnight_s + 3 * hour_s, episodes), tracks);
        FileSet album = {tracks.files + any_of(script, albums) * per_album, per_album};
        script_read_all(script, midnight_s + script_between(script, 9, 17) * hour_s, album,
                        40 * KB);
        FileSet evening = {episodes.files + any_of(script, episodes.count - 1), 2};
        script_read_all(script, midnight_s + 20 * hour_s, evening, 250 * KB);
        script_play(script, midnight_s + 24 * hour_s);
    }
}
