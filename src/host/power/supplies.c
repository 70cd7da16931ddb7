/* Reading the power supplies, by the rule that systemd uses to tell AC from battery. */
#include "drowse/power.h"

#include <libudev.h>
#include <stdlib.h>
#include <string.h>

typedef struct Supplies {
    bool online;
    bool battery;
    bool discharging;
    double left, full; /* summed over the batteries that tell their charge */
} Supplies;

typedef void DeviceVisitor(struct udev_device *device, void *context);

/* `parent` may be NULL. */
static void visit_devices(struct udev *udev, const char *subsystem, struct udev_device *parent,
                          DeviceVisitor *visit, void *context)
{
    struct udev_enumerate *devices = udev_enumerate_new(udev);
    if (!devices)
        return;
    udev_enumerate_add_match_subsystem(devices, subsystem);
    if (parent)
        udev_enumerate_add_match_parent(devices, parent);
    udev_enumerate_scan_devices(devices);

    for (struct udev_list_entry *entry = udev_enumerate_get_list_entry(devices); entry;
         entry = udev_list_entry_get_next(entry)) {
        struct udev_device *device =
            udev_device_new_from_syspath(udev, udev_list_entry_get_name(entry));
        if (device)
            visit(device, context);
        udev_device_unref(device);
    }
    udev_enumerate_unref(devices);
}

static const char *text_of(struct udev_device *device, const char *attribute)
{
    const char *text = udev_device_get_sysattr_value(device, attribute);
    return text ? text : "";
}

static bool says(struct udev_device *device, const char *attribute, const char *value)
{
    return strcmp(text_of(device, attribute), value) == 0;
}

typedef struct PortRoles {
    bool source, sink;
} PortRoles;

static void note_role(struct udev_device *port, void *context)
{
    PortRoles *roles = context;
    roles->source |= strstr(text_of(port, "power_role"), "[source]") != NULL;
    roles->sink |= strstr(text_of(port, "power_role"), "[sink]") != NULL;
}

/* A USB-C port that charges a phone is "online" too. */
static bool only_sourcing(struct udev_device *supply)
{
    struct udev_device *controller = udev_device_get_parent(supply);
    PortRoles roles = {0};
    if (controller && says(supply, "type", "USB"))
        visit_devices(udev_device_get_udev(supply), "typec", controller, note_role, &roles);
    return roles.source && !roles.sink;
}

/* Of two batteries, one is often run flat before the other is touched, so only the sum counts. */
static void add_charge(Supplies *supplies, struct udev_device *battery)
{
    const char *capacity = text_of(battery, "capacity");
    const char *level = text_of(battery, "capacity_level");
    if (!*capacity && (!*level || strcmp(level, "Unknown") == 0))
        return;
    double percent = *capacity ? strtod(capacity, NULL) : strcmp(level, "Critical") == 0 ? 0 : 100;

    double size = strtod(text_of(battery, "energy_full"), NULL);
    if (size <= 0)
        size = strtod(text_of(battery, "charge_full"), NULL);
    if (size <= 0)
        size = 1;
    supplies->left += size * percent / 100;
    supplies->full += size;
}

static void add_supply(struct udev_device *supply, void *context)
{
    Supplies *supplies = context;
    if (says(supply, "scope", "Device"))
        return;
    if (!says(supply, "type", "Battery")) {
        if (strtol(text_of(supply, "online"), NULL, 10) > 0 && !only_sourcing(supply))
            supplies->online = true;
    } else if (!says(supply, "present", "0")) {
        supplies->battery = true;
        supplies->discharging |=
            says(supply, "status", "Discharging") || says(supply, "status", "");
        add_charge(supplies, supply);
    }
}

PowerState power_read(const Settings *settings)
{
    if (settings->power.source == POWER_SETTING_AC)
        return POWER_DOCKED;

    Supplies supplies = {0};
    struct udev *udev = udev_new();
    visit_devices(udev, "power_supply", NULL, add_supply, &supplies);
    udev_unref(udev);

    bool on_battery = supplies.discharging && !supplies.online;
    if (on_battery && supplies.full > 0 &&
        supplies.left <= supplies.full * (double)settings->power.critical_percent / 100)
        return POWER_CRITICAL;
    if (on_battery || settings->power.source == POWER_SETTING_BATTERY)
        return POWER_BATTERY;
    return supplies.battery ? POWER_DOCKED : POWER_MAINS;
}
