/* Defaults, assignments, and presets, which fill in only what the user left alone. */
#include "drowse/bytes.h"
#include "drowse/text.h"
#include "table.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

/* Shorter than usual, since no copy in RAM stands in for a fixed cache that fails. */
#define FIXED_MAX_AGE_MS (UINT64_C(12) * 3600 * 1000)
#define PENDING_SHARE_OF_RAM 8
/* More would take minutes to recover from a stick, or to flush at shutdown. */
#define PENDING_MAX_BYTES (2 * GIB)

char *setting_trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    for (size_t n = strlen(text); n > 0 && isspace((unsigned char)text[n - 1]); n--)
        text[n - 1] = '\0';
    return text;
}

static bool same_name(const char *name, const char *typed)
{
    for (; *name && *typed; name++, typed++)
        if (*name != (*typed == '-' ? '_' : tolower((unsigned char)*typed)))
            return false;
    return *name == *typed;
}

const Setting *setting_find(const char *name)
{
    for (size_t i = 0; i < setting_count; i++)
        if (same_name(setting_table[i].name, name))
            return &setting_table[i];
    return NULL;
}

/* Lists the keys of the section that `name` is in or, if there is no such section, the sections. */
static int refuse_name(const char *name, Error *error)
{
    AUTO(writer) Writer keys = {0};
    AUTO(writer) Writer sections = {0};
    size_t typed = strcspn(name, ".");
    for (size_t i = 0; i < setting_count; i++) {
        const char *known = setting_table[i].name;
        size_t length = strcspn(known, ".");
        if (length == typed && strncasecmp(known, name, length) == 0) {
            put_raw(&keys, ", ", 2);
            put_raw(&keys, known + length + 1, strlen(known + length + 1));
        }
        if (i == 0 || strncmp(known, setting_table[i - 1].name, length + 1) != 0) {
            put_raw(&sections, ", ", 2);
            put_raw(&sections, known, length);
        }
    }
    const Writer *list = keys.size ? &keys : &sections;
    AUTO(memory) char *shown = text_escape(name);
    return error_set(error, -EINVAL, "there is no setting \"%.80s\". %s %.*s.", shown,
                     keys.size ? "That section has" : "The sections are", (int)list->size - 2,
                     (const char *)list->data + 2);
}

static char *unquote(char *text)
{
    size_t length = strlen(text);
    if (length < 2 || !strchr("\"'", text[0]) || strchr(text + 1, text[0]) != text + length - 1)
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

int setting_give(Settings *settings, const char *name, const char *value, Error *error)
{
    const Setting *setting = setting_find(name);
    if (!setting)
        return refuse_name(name, error);

    AUTO(memory) char *copy = xstrdup(value);
    char *text = setting_trim(copy);
    if (setting->type != SETTING_COMMAND)
        text = unquote(text);
    if (!setting_parse(setting, text, settings)) {
        AUTO(memory) char *shown = text_escape(text);
        return error_set(error, -EINVAL, "%s cannot be \"%.80s\". It takes %s.", setting->name,
                         shown, setting_allowed(setting).text);
    }
    if (settings->assignments) {
        AUTO(memory) char *assignment = xasprintf("%s=%s", setting->name, value);
        put_string(settings->assignments, assignment);
    }
    /* A quantity set to auto is left to drowse again, as if nobody had set it. */
    bool is_quantity = setting->type == SETTING_SIZE || setting->type == SETTING_DURATION;
    settings->given[setting - setting_table] = !is_quantity || strcasecmp(text, "auto") != 0;
    return 0;
}

int settings_assign(Settings *settings, const char *assignment, Error *error)
{
    AUTO(memory) char *name = xstrdup(assignment);
    char *value = strchr(name, '=');
    if (!value) {
        AUTO(memory) char *shown = text_escape(assignment);
        return error_set(error, -EINVAL,
                         "\"%.80s\" sets nothing. Write SECTION.KEY=VALUE, as in disk.timeout=20s.",
                         shown);
    }
    *value++ = '\0';
    return setting_give(settings, setting_trim(name), value, error);
}

static void parse_builtin(const Setting *setting, const char *text, Settings *settings)
{
    if (!setting || !setting_parse(setting, text, settings))
        abort(); /* the table contradicts itself */
}

static void load_defaults(Settings *settings, Preset preset, ProfileId profile)
{
    memset(settings, 0, sizeof(*settings));
    for (size_t i = 0; i < setting_count; i++)
        if (setting_table[i].fallback)
            parse_builtin(&setting_table[i], setting_table[i].fallback, settings);
    settings->policy.preset = preset;
    settings->disk.profile = profile;
    settings->disk.model = disk_profiles[profile];

    AUTO(memory) char *assignments = xstrdup(preset_table[preset].assignments);
    char *rest = NULL;
    for (char *value = strtok_r(assignments, " ", &rest); value;
         value = strtok_r(NULL, " ", &rest)) {
        const char *name = strsep(&value, "=");
        parse_builtin(setting_find(name), value, settings);
    }
}

void settings_default(Settings *settings)
{
    load_defaults(settings, PRESET_DROWSE, PROFILE_AUTO);
}

static bool sleeping_saves(const DiskProfile *model)
{
    return model->standby_watts + 0.005 <= model->idle_watts;
}

static int refuse_contradictions(const Settings *settings, Error *error)
{
    const DiskProfile *model = &settings->disk.model;
    if (settings->disk.control == DISK_CONTROL_COMMAND && !settings->disk.command[0])
        return error_set(error, -EINVAL,
                         "disk.control is \"command\" but disk.command is empty. Set it to what "
                         "spins the disk down.");
    if (!sleeping_saves(model))
        return error_set(error, -EINVAL,
                         "disk.standby_watts (%g) must be less than disk.idle_watts (%g), or "
                         "sleeping saves nothing.",
                         model->standby_watts, model->idle_watts);
    return 0;
}

static bool is_given(const Settings *settings, const char *name)
{
    return settings->given[setting_find(name) - setting_table];
}

int settings_finish(Settings *settings, Error *error)
{
    Settings plain;
    Settings implied;
    settings_default(&plain);
    load_defaults(&implied, settings->policy.preset, settings->disk.profile);

    bool custom = false;
    for (size_t i = 0; i < setting_count; i++) {
        const Setting *setting = &setting_table[i];
        char *field = (char *)settings + setting->offset;
        /* A field that differs from the default was set directly, as tests do, and stays too. */
        if (settings->given[i] ||
            memcmp(field, (char *)&plain + setting->offset, setting->size) != 0)
            custom |= !setting->fallback && settings->given[i];
        else
            memcpy(field, (char *)&implied + setting->offset, setting->size);
    }

    if (settings->flash.fixed && !is_given(settings, "writeback.max_age"))
        settings->writeback.max_age_ms = MIN(settings->writeback.max_age_ms, FIXED_MAX_AGE_MS);

    DiskProfile *model = &settings->disk.model;
    model->name = custom ? "custom" : implied.disk.model.name;
    model->description = custom ? "your own figures" : implied.disk.model.description;
    model->seek_ms = implied.disk.model.seek_ms;
    model->active_watts = MAX(model->active_watts, model->idle_watts);
    return refuse_contradictions(settings, error);
}

void settings_fit_memory(Settings *settings, uint64_t memory_bytes)
{
    uint64_t share = MIN(memory_bytes / PENDING_SHARE_OF_RAM, PENDING_MAX_BYTES);
    if (!is_given(settings, "writeback.limit"))
        settings->writeback.limit = MAX(settings->writeback.limit, share);
}

DiskProfile settings_disk_model(const Settings *settings, DiskTraits traits)
{
    if (settings->disk.profile != PROFILE_AUTO)
        return settings->disk.model;

    Settings known = {.disk.model = profile_from_traits(traits)};
    DiskProfile *model = &known.disk.model;
    for (size_t i = 0; i < setting_count; i++) {
        const Setting *setting = &setting_table[i];
        if (setting->fallback || !settings->given[i])
            continue;
        memcpy((char *)&known + setting->offset, (const char *)settings + setting->offset,
               setting->size);
        model->name = settings->disk.model.name;
        model->description = settings->disk.model.description;
    }
    model->active_watts = MAX(model->active_watts, model->idle_watts);
    /* The user's draws may contradict those that the traits suggest. */
    return sleeping_saves(model) ? *model : settings->disk.model;
}

const char *settings_preset_name(Preset preset)
{
    return preset_table[preset].name;
}

const char *settings_name(size_t index)
{
    return index < setting_count ? setting_table[index].name : NULL;
}
