/*
 * Synthetic workloads at the level of files. Counts, sizes and the order of stages are the papers'.
 * What they leave out, mostly timing, is assumed and marked so.
 */
#include "script.h"

#define BETWEEN_STAGES_S 10.0 /* assumed */
#define SCP_BYTES_PER_S (8 * MB)
#define AT_SPEED (20 * MB)

typedef struct Project {
    FileSet sources, headers, objects;
} Project;

/* Compiles `count` sources, each with a few dozen headers, some far more common than others. */
static double make(Script *script, double at_s, const Project *project, size_t first, size_t count,
                   double seconds_each)
{
    for (size_t unit = first; unit < first + count; unit++) {
        double start_s = at_s;
        at_s = script_read(script, at_s, &project->sources.files[unit], AT_SPEED);
        for (size_t i = unit; i < project->headers.count; i += project->sources.count)
            at_s = script_read(script, at_s, &project->headers.files[i], AT_SPEED);
        for (int i = 0; i < 20; i++) {
            size_t header = script_zipf(script, project->headers.count);
            at_s = script_read(script, at_s, &project->headers.files[header], AT_SPEED);
        }
        at_s = MAX(at_s, start_s + seconds_each * script_between(script, 0.3, 1.7));
        at_s = script_write(script, at_s, &project->objects.files[unit], AT_SPEED);
    }
    return script_read_all(script, at_s, project->objects, AT_SPEED);
}

/*
 * SmartSaver, 5.3. make and grep together last 822 s there. Assumed: 790 s of that is make, a
 * quarter of whose bytes are objects, and the music plays at 192 kbit/s.
 */
void write_programming(Script *script)
{
    Project kernel;
    kernel.sources = script_files(script, 580, 22 * MB, 1, 25, "c");
    kernel.headers = script_files(script, 1419, 32.5 * MB, 1, 60, "h");
    kernel.objects = script_files(script, 580, 18 * MB, 1, 25, "o");
    FileSet searched = script_files(script, 1332, 50.4 * MB, 1, 25, "c");
    FileSet player = script_files(script, 106, 1.9 * MB, 1, 30, "so");
    FileSet album = script_files(script, 10, 46 * MB, 0.2, 10, "mp3");
    FileSet copied = script_files(script, 12669, 191 * MB, 1, 20, "c");

    double at_s = 0;
    for (int round = 0; round < 3; round++) {
        at_s = make(script, at_s, &kernel, 0, 580, 790.0 / 580) + BETWEEN_STAGES_S;
        at_s = script_read_all(script, at_s, searched, 50.4 * MB / 32) + BETWEEN_STAGES_S;
        if (round == 0) {
            at_s = script_read_all(script, at_s, player, AT_SPEED);
            at_s = script_read_all(script, at_s, album, 24 * KB) + BETWEEN_STAGES_S;
        } else if (round == 1) {
            at_s = script_read_all(script, at_s, copied, SCP_BYTES_PER_S) + BETWEEN_STAGES_S;
        }
    }
    script_play(script, at_s);
}

/* Mailboxes are read in order but by fits and starts: a search, or a few messages. */
static double read_mail(Script *script, double at_s, FileSet boxes)
{
    for (size_t i = 0; i < boxes.count; i++) {
        for (uint64_t offset = 0; offset < boxes.files[i].size;) {
            bool search = script_random(script) < 0.4;
            uint64_t length =
                (uint64_t)script_between(script, 0.5, 1.5 * (search ? 300 : 8)) * 64 * KIB;
            at_s = script_read_part(script, at_s, &boxes.files[i], offset, length, AT_SPEED);
            at_s += script_wait(script, 10);
            offset += length;
        }
    }
    return at_s;
}

/*
 * SmartSaver, 5.4. Its energy figures imply some 1300 s in all. Assumed: a third of that is mail,
 * and each of the two sets of files is one 180 MB film of 450 s with its player's 45 small files.
 */
void write_networking(Script *script)
{
    FileSet mailer = script_files(script, 275, 8 * MB, 1, 30, "js");
    FileSet boxes = script_files(script, 8, 180 * MB, 0.7, 8, "mbox");
    double at_s = script_read_all(script, 0, mailer, 2 * MB);
    at_s = read_mail(script, at_s, boxes) + BETWEEN_STAGES_S;

    for (int stage = 0; stage < 2; stage++) {
        FileSet player = script_files(script, 45, 2.35 * MB, 1, 45, "so");
        FileSet film = script_files(script, 1, 180 * MB, 0, 1, "avi");
        FileSet sent = script_files(script, 1, 182.35 * MB, 0, 1, "avi");
        if (stage == 0)
            script_read_all(script, at_s, sent, SCP_BYTES_PER_S);
        else
            script_read_part(script, at_s, sent.files, 0, (uint64_t)(450 * 20 * KB), 20 * KB);
        at_s = script_read_all(script, at_s, player, AT_SPEED);
        at_s = script_read_all(script, at_s, film, 400 * KB) + BETWEEN_STAGES_S;
    }
    script_play(script, at_s);
}

/* Reads `count` different files, in bursts, the more popular the likelier. */
static void work_session(Script *script, double at_s, double seconds, FileSet set, size_t count)
{
    AUTO(memory) bool *read = xcalloc(set.count, sizeof(*read));
    double burst_s = at_s;
    for (size_t done = 0; done < count;) {
        /* A stride that is prime to the count scatters popularity over the folders. */
        size_t i = script_zipf(script, set.count) * 37 % set.count;
        if (script_random(script) < 0.125)
            burst_s = at_s + seconds * (double)done / (double)count;
        burst_s = script_read(script, burst_s, &set.files[i], 5 * AT_SPEED);
        done += !read[i];
        read[i] = true;
    }
}

/*
 * The docked-aware paper, tables 1 and 3: three sessions of history, then two away that are scored.
 * Assumed: programs, fonts and documents are 700 files of the paper's mean size, of Zipf
 * popularity.
 */
void write_hoarding(Script *script)
{
    static const struct {
        double seconds;
        size_t files;
        bool docked;
    } sessions[] = {
        {900, 504, true}, {900, 502, true}, {120, 182, true}, {120, 43, false}, {120, 45, false},
    };
    FileSet files = script_files(script, 700, 700 * 240 * KB, 1.2, 20, "dat");
    double at_s = 0;
    for (size_t i = 0; i < COUNT_OF(sessions); i++) {
        script_power(script, at_s, POWER_DOCKED);
        at_s += 3600;
        script_reboot(script, at_s);
        if (!sessions[i].docked)
            script_power(script, at_s, POWER_BATTERY);
        work_session(script, at_s, sessions[i].seconds, files, sessions[i].files);
        at_s += sessions[i].seconds;
    }
    script_play(script, at_s);
}

static void commit_regularly(Script *script, double from_s, double until_s, FileSet database)
{
    for (int commit = 0; from_s + 15.0 * commit < until_s; commit++) {
        for (int i = 0; i < 4; i++) {
            uint64_t page = script_zipf(script, database.files->size / (4 * KIB));
            script_event(script, from_s + 15.0 * commit, i ? EVENT_WRITE : EVENT_READ,
                         database.files, page * 4 * KIB, 4 * KIB);
        }
        script_event(script, from_s + 15.0 * commit, EVENT_SYNC, database.files, 0, 0);
    }
}

static void edit_and_build(Script *script, double at_s, double until_s, const Project *project)
{
    while ((at_s += script_wait(script, 90)) < until_s) {
        size_t unit = script_zipf(script, project->sources.count);
        at_s = script_read(script, at_s, &project->sources.files[unit], AT_SPEED) + 20;
        at_s = script_write(script, at_s, &project->sources.files[unit], AT_SPEED);
        script_event(script, at_s, EVENT_SYNC, &project->sources.files[unit], 0, 0);
        if (script_random(script) < 0.4)
            at_s = make(script, at_s + 2, project, unit, 1, 1);
    }
}

/* From no paper: what drowse is for. Half an hour docked, a reboot, then three hours on battery. */
void write_laptop(Script *script)
{
    const double away_s = 1800;
    const double end_s = away_s + 3 * 3600;
    Project project;
    project.sources = script_files(script, 200, 4 * MB, 1, 25, "c");
    project.headers = script_files(script, 200, 1.5 * MB, 1, 25, "h");
    project.objects = script_files(script, 200, 12 * MB, 1, 25, "o");
    FileSet database = script_files(script, 1, 20 * MB, 0, 1, "sqlite");
    FileSet album = script_files(script, 12, 110 * MB, 0.2, 12, "mp3");
    FileSet film = script_files(script, 1, 1400 * MB, 0, 1, "mkv");
    FileSet papers = script_files(script, 40, 80 * MB, 1, 10, "pdf");
    FileSet archive = script_files(script, 4000, 3000 * MB, 1, 50, "jpg");

    script_power(script, 0, POWER_DOCKED);
    commit_regularly(script, 0, end_s, database);
    edit_and_build(script, make(script, 0, &project, 0, 200, 0.3), away_s + 5000, &project);
    script_read_all(script, 900, archive, 30 * MB); /* a backup */
    script_power(script, away_s, POWER_BATTERY);
    script_read_all(script, away_s + 600, album, 40 * KB);
    for (int i = 1; i <= 3; i++)
        script_read(script, away_s + 1500.0 * i, &papers.files[script_zipf(script, 40)], AT_SPEED);
    script_read_all(script, away_s + 5200, film, 260 * KB);
    script_reboot(script, away_s);
    script_play(script, end_s);
}
