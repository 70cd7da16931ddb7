/* Who else uses the disk, or tells it when to sleep. */
#include "internal.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void examine_neighbours(Diagnosis *diagnosis, const Mounts *mounts, const Mount *own)
{
    const Mount *root = mounts_covering(mounts, "/");
    if (root && drives_carry(&diagnosis->drives, root->file_system))
        add_obstacle(diagnosis, "root", false,
                     "Move the system to another drive. Failing that, keep logs in RAM "
                     "(Storage=volatile in journald.conf) and /tmp on tmpfs.",
                     "The root file system is on the same disk: logs, updates and each program "
                     "started for the first time wake it, so expect much less.");
    AUTO(memory) char *swap = mounts_find_swap(mounts, &diagnosis->drives);
    if (swap)
        add_obstacle(diagnosis, "swap", false,
                     "Swap to zram (package zram-tools) or to another drive.",
                     "The swap space %s is on the same disk and wakes it.", swap);

    for (size_t at = 0; at < mounts->count; at++) {
        const Mount *mount = &mounts->items[at];
        bool known = mount->file_system == own->file_system ||
                     (root && mount->file_system == root->file_system);
        bool idle = path_below(mount->target, "/boot") || path_below(mount->target, "/efi");
        const Mount *visible = mounts_covering(mounts, mount->target);
        if (!known && !idle && visible == mount && mounts_is_first_view(mounts, mount) &&
            drives_carry(&diagnosis->drives, mount->file_system))
            add_obstacle(diagnosis, "neighbour", false,
                         "Mount drowse over it too, or unmount it when on battery.",
                         "%s is on the same disk, and using it wakes the disk.", mount->target);
    }
}

static bool is_running(const char *program)
{
    glob_t processes;
    bool found = false;
    if (glob("/proc/[0-9]*", GLOB_NOSORT, NULL, &processes) == 0) {
        for (size_t i = 0; i < processes.gl_pathc && !found; i++) {
            char name[32];
            sysfs_read(processes.gl_pathv[i], "comm", name, sizeof(name));
            found = strcmp(name, program) == 0;
        }
    }
    globfree(&processes);
    return found;
}

typedef void LineVisitor(const char *line, void *context);

/* Visits the lines, continued ones joined and comments gone, of the files that match a pattern. */
static void visit_lines(const char *pattern, LineVisitor *visit, void *context)
{
    glob_t files;
    size_t count = glob(pattern, 0, NULL, &files) == 0 ? files.gl_pathc : 0;
    for (size_t i = 0; i < count; i++) {
        FILE *file = fopen(files.gl_pathv[i], "re");
        char line[4096];
        size_t length = 0;
        while (file && fgets(line + length, (int)(sizeof(line) - length), file)) {
            length = strcspn(line, "#\r\n");
            while (length > 0 && strchr(" \t", line[length - 1]))
                length--;
            if (length > 0 && line[length - 1] == '\\' && length < sizeof(line) / 2) {
                line[length - 1] = ' ';
                continue;
            }
            line[length] = '\0';
            if (length > 0)
                visit(line + strspn(line, " \t"), context);
            length = 0;
        }
        if (file)
            fclose(file);
    }
    globfree(&files);
}

typedef struct SmartdRules {
    const Drives *drives;
    bool any;
    bool spares_by_default;
    bool wakes;
} SmartdRules;

static bool names_other_drive(const char *line, const Drives *drives)
{
    AUTO(memory) char *path = xasprintf("%.*s", (int)strcspn(line, " \t"), line);
    struct stat node;
    return path_below(path, "/dev") && stat(path, &node) == 0 && S_ISBLK(node.st_mode) &&
           !drives_carry(drives, node.st_rdev);
}

static void read_smartd_rule(const char *line, void *context)
{
    SmartdRules *rules = context;
    bool spares =
        strstr(line, "-n standby") || strstr(line, "-n idle") || strstr(line, "-d ignore");
    rules->any = true;
    if (strncmp(line, "DEFAULT", 7) == 0)
        rules->spares_by_default = spares;
    else if (!spares && !rules->spares_by_default && !names_other_drive(line, rules->drives))
        rules->wakes = true;
}

static bool smartd_wakes(const Drives *drives)
{
    SmartdRules rules = {.drives = drives};
    visit_lines("/etc/smartd.conf", read_smartd_rule, &rules);
    visit_lines("/etc/smartmontools/smartd.conf", read_smartd_rule, &rules);
    return rules.wakes || !rules.any;
}

typedef struct TlpSettings {
    bool disabled;
    bool leaves_disks;
} TlpSettings;

static void read_tlp_setting(const char *line, void *context)
{
    TlpSettings *tlp = context;
    const char *equals = strchr(line, '=');
    const char *value = equals ? equals + 1 + strspn(equals + 1, "\"") : "";
    if (strncmp(line, "TLP_ENABLE=", 11) == 0)
        tlp->disabled = *value == '0';
    else if (strncmp(line, "DISK_DEVICES=", 13) == 0)
        tlp->leaves_disks = *value == '\0';
}

/* TLP is no daemon: it runs when the power source changes. */
static bool tlp_sets_timers(void)
{
    TlpSettings tlp = {0};
    visit_lines("/etc/tlp.d/*.conf", read_tlp_setting, &tlp);
    visit_lines("/etc/tlp.conf", read_tlp_setting, &tlp);
    return access("/etc/tlp.conf", F_OK) == 0 && !tlp.disabled && !tlp.leaves_disks;
}

void examine_programs(Diagnosis *diagnosis)
{
    if (is_running("smartd") && smartd_wakes(&diagnosis->drives))
        add_obstacle(diagnosis, "smartd", false,
                     "Add \"-n standby,q\" to each line of smartd.conf, and restart smartd.",
                     "smartd wakes the disk for each of its checks.");
    if (is_running("udisksd"))
        add_obstacle(diagnosis, "udisks", false,
                     "If drowse why shows a wake-up from outside that often, run systemctl mask "
                     "--now udisks2. The desktop then mounts no sticks; drowse as root does.",
                     "udisks queries the disk every 10 minutes, which wakes some drives and "
                     "restarts their own timers.");
    if (tlp_sets_timers())
        add_obstacle(diagnosis, "tlp", false, "Set DISK_DEVICES=\"\" in /etc/tlp.conf.",
                     "TLP sets the drive's own timers on battery, outside drowse's budget of "
                     "spin-ups.");
    if (is_running("hd-idle"))
        add_obstacle(diagnosis, "hd-idle", false, "Leave this disk out of /etc/default/hd-idle.",
                     "hd-idle stops disks too, outside drowse's budget of spin-ups.");
}
