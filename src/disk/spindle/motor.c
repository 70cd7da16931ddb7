/* The commands themselves, and what the kernel must be set to do after them. See motor.h. */
#include "motor.h"

#include <dirent.h>
#include <inttypes.h>
#include <scsi/sg.h>
#include <string.h>
#include <sys/ioctl.h>

enum {
    SCSI_REQUEST_SENSE = 0x03,
    SCSI_START_STOP_UNIT = 0x1b,
    SCSI_ATA_PASS_THROUGH_16 = 0x85,

    UNIT_STOP = 0x00,
    UNIT_START = 0x01,
    UNIT_STANDBY = 0x30,

    ATA_STANDBY_IMMEDIATE = 0xe0,
    ATA_CHECK_POWER_MODE = 0xe5,
    ATA_PROTOCOL_NO_DATA = 3 << 1,
    ATA_RETURN_REGISTERS = 0x20,
    ATA_DEVICE_LBA = 0x40,
    ATA_STATUS_DESCRIPTOR = 0x09,

    SENSE_BYTES = 32,
    SENSE_RECOVERED = 0x01,
    SENSE_ILLEGAL_REQUEST = 0x05,
    SENSE_UNIT_ATTENTION = 0x06,
    CODE_NOT_READY = 0x04,
    CODE_LOW_POWER = 0x5e,
    QUALIFIER_ATA_REGISTERS = 0x1d,

    STATUS_CHECK_CONDITION = 0x02,
    COMMAND_TIMEOUT_MS = 60000, /* the kernel resets a drive that takes longer */
};

typedef struct Sense {
    uint8_t bytes[SENSE_BYTES];
} Sense;

static bool has_descriptors(const Sense *sense)
{
    return (sense->bytes[0] & 0x7f) >= 0x72;
}

static int sense_key(const Sense *sense)
{
    return sense->bytes[has_descriptors(sense) ? 1 : 2] & 0x0f;
}

/* The additional sense code, followed by its qualifier. */
static const uint8_t *sense_code(const Sense *sense)
{
    return &sense->bytes[has_descriptors(sense) ? 2 : 12];
}

static uint64_t commands_sent(const Motor *motor)
{
    return sysfs_number(sysfs_block(motor->drive.device).path, "device/iorequest_cnt");
}

/* -EOPNOTSUPP if the drive does not know the command. `data` may be NULL. */
static int send_once(Motor *motor, uint8_t *command, uint8_t size, Sense *sense, Sense *data)
{
    *sense = (Sense){0};
    sg_io_hdr_t request = {
        .interface_id = 'S',
        .cmd_len = size,
        .cmdp = command,
        .dxfer_direction = data ? SG_DXFER_FROM_DEV : SG_DXFER_NONE,
        .dxfer_len = data ? SENSE_BYTES : 0,
        .dxferp = data,
        .mx_sb_len = SENSE_BYTES,
        .sbp = sense->bytes,
        .timeout = COMMAND_TIMEOUT_MS,
    };
    int r = ioctl(motor->fd, SG_IO, &request) < 0 ? last_error() : 0;
    motor->commands_seen = commands_sent(motor);
    if (r < 0)
        return r;
    if (request.status != STATUS_CHECK_CONDITION || request.sb_len_wr == 0)
        return request.status == 0 && request.host_status == 0 ? 0 : -EIO;

    int key = sense_key(sense);
    if (key <= SENSE_RECOVERED)
        return 0;
    return key == SENSE_ILLEGAL_REQUEST ? -EOPNOTSUPP : -EIO;
}

static int send(Motor *motor, uint8_t *command, uint8_t size, Sense *sense, Sense *data)
{
    int r = send_once(motor, command, size, sense, data);
    /* After a reset or a resume, a drive answers its first command with that news instead. */
    if (r < 0 && sense_key(sense) == SENSE_UNIT_ATTENTION)
        r = send_once(motor, command, size, sense, data);
    return r;
}

static int send_ata(Motor *motor, uint8_t operation, uint8_t flags, Sense *sense)
{
    uint8_t command[16] = {SCSI_ATA_PASS_THROUGH_16, ATA_PROTOCOL_NO_DATA, flags};
    command[13] = ATA_DEVICE_LBA;
    command[14] = operation;
    return send(motor, command, sizeof(command), sense, NULL);
}

static int send_start_stop(Motor *motor, uint8_t action)
{
    uint8_t command[6] = {SCSI_START_STOP_UNIT, 0, 0, 0, action};
    Sense sense;
    return send(motor, command, sizeof(command), &sense, NULL);
}

/* A drive that gives no usable answer counts as stopped. */
static bool ata_says_spinning(Motor *motor)
{
    Sense sense;
    if (send_ata(motor, ATA_CHECK_POWER_MODE, ATA_RETURN_REGISTERS, &sense) < 0)
        return false;

    /* The count register is 0 or 1 in standby. */
    if (has_descriptors(&sense))
        return sense.bytes[8] == ATA_STATUS_DESCRIPTOR && sense.bytes[8 + 5] > 1;
    if (sense_code(&sense)[1] != QUALIFIER_ATA_REGISTERS)
        return false;
    return sense.bytes[6] > 1;
}

/* Asks with REQUEST SENSE, because the kernel starts a drive that fails TEST UNIT READY. */
static bool scsi_says_spinning(Motor *motor)
{
    uint8_t command[6] = {SCSI_REQUEST_SENSE, 0, 0, 0, SENSE_BYTES};
    Sense sense, state = {0};
    if (send(motor, command, sizeof(command), &sense, &state) < 0 || state.bytes[0] == 0)
        return false;
    return sense_code(&state)[0] != CODE_LOW_POWER && sense_code(&state)[0] != CODE_NOT_READY;
}

/* The folder of the sd driver's settings for the drive; free it. NULL if the drive has gone. */
static char *sd_folder(const Motor *motor)
{
    SysfsFolder block = sysfs_block(motor->drive.device);
    AUTO(memory) char *parent = xasprintf("%s/device/scsi_disk", block.path);
    DIR *disks = opendir(parent);
    if (!disks)
        return NULL;
    const struct dirent *entry;
    while ((entry = readdir(disks)) && entry->d_name[0] == '.')
        ;
    char *folder = entry ? xasprintf("%s/%s", parent, entry->d_name) : NULL;
    closedir(disks);
    return folder;
}

static int raise_to(const char *folder, const char *name, uint64_t least)
{
    AUTO(memory) char *text = xasprintf("%" PRIu64, least);
    return sysfs_number(folder, name) >= least ? 0 : sysfs_write(folder, name, text);
}

/*
 * A stopped SCSI drive fails every read until it is started. With allow_restart the kernel's error
 * handler does that, and gives the drive eh_timeout seconds, 10 by default, before it resets it.
 * Other programs rely on both, also after a crash of ours, so neither is ever taken back.
 */
static int ensure_restart(const Motor *motor)
{
    AUTO(memory) char *folder = sd_folder(motor);
    int r = folder ? raise_to(folder, "allow_restart", 1) : -ENODEV;
    if (r < 0)
        return r;
    return raise_to(sysfs_block(motor->drive.device).path, "device/eh_timeout",
                    COMMAND_TIMEOUT_MS / 1000);
}

/*
 * Any access ends an ATA standby, and libata turns a SCSI stop into one. A SCSI standby should end
 * likewise, but some SAS disks then behave as if they had been stopped.
 */
static bool may_stay_stopped(const Motor *motor, MotorCommand command)
{
    return command != MOTOR_ATA_STANDBY && motor->drive.bus != BUS_ATA;
}

static int send_stop(Motor *motor, MotorCommand command)
{
    int r = may_stay_stopped(motor, command) ? ensure_restart(motor) : 0;
    if (r < 0)
        return r;
    Sense sense;
    if (command == MOTOR_ATA_STANDBY)
        return send_ata(motor, ATA_STANDBY_IMMEDIATE, 0, &sense);
    return send_start_stop(motor, command == MOTOR_SCSI_STANDBY ? UNIT_STANDBY : UNIT_STOP);
}

/* The kernel has powered the drive's link down, and any command would bring it back. */
static bool runtime_suspended(const Motor *motor)
{
    char status[16];
    sysfs_read(sysfs_block(motor->drive.device).path, "device/power/runtime_status", status,
               sizeof(status));
    return strcmp(status, "suspended") == 0;
}

/* The kernel stops a drive that it suspends only if told to, and by default not one on USB. */
static bool kernel_has_stopped(const Motor *motor)
{
    AUTO(memory) char *folder = runtime_suspended(motor) ? sd_folder(motor) : NULL;
    if (!folder)
        return false;
    const char *flag = "manage_runtime_start_stop"; /* older kernels have only the one below */
    return sysfs_number(folder, sysfs_has(folder, flag) ? flag : "manage_start_stop") != 0;
}

static void choose_commands(Motor *motor, DiskControl control)
{
    DriveBus bus = motor->drive.bus;
    bool ata_drive = bus == BUS_ATA || bus == BUS_SAS_SATA;
    if (control == DISK_CONTROL_ATA || (control == DISK_CONTROL_AUTO && ata_drive))
        motor->commands[motor->command_count++] = MOTOR_ATA_STANDBY;
    else if (bus == BUS_SCSI)
        motor->commands[motor->command_count++] = MOTOR_SCSI_STANDBY;
    /* Also the way to an ATA drive for members of group disk, who lack CAP_SYS_RAWIO. */
    if (control != DISK_CONTROL_ATA)
        motor->commands[motor->command_count++] = MOTOR_SCSI_STOP;
}

int motor_open(Motor *motor, const Drive *drive, DiskControl control)
{
    int fd = drive_open(drive, 0);
    if (fd < 0)
        return fd;
    *motor = (Motor){.drive = *drive, .fd = fd};
    choose_commands(motor, control);
    return 0;
}

void motor_close(Motor *motor)
{
    fd_cleanup(&motor->fd);
}

int motor_stop(Motor *motor)
{
    motor->disturbed = false;
    motor->commands_seen = commands_sent(motor);
    if (kernel_has_stopped(motor))
        return 0;

    int r = send_stop(motor, motor->commands[0]);
    if ((r == -EOPNOTSUPP || r == -EPERM) && motor->command_count > 1) {
        r = send_stop(motor, motor->commands[1]);
        if (r == 0) {
            motor->commands[0] = motor->commands[1];
            motor->command_count = 1;
        }
    }
    return r;
}

bool motor_needs_start(const Motor *motor)
{
    return may_stay_stopped(motor, motor->commands[0]);
}

void motor_start(Motor *motor)
{
    /* Should this fail, the kernel starts the drive at the first read, only more slowly. */
    (void)send_start_stop(motor, UNIT_START);
}

bool motor_poll(Motor *motor, bool always_ask)
{
    if (runtime_suspended(motor))
        return false;

    /* Unlike the block counters, this one also counts such commands as a SMART query. */
    uint64_t sent = commands_sent(motor);
    bool others_spoke = sent != motor->commands_seen;
    motor->commands_seen = sent;

    DriveBus bus = motor->drive.bus;
    bool answers_truly = bus == BUS_ATA && motor->commands[0] == MOTOR_ATA_STANDBY;
    if (always_ask || (others_spoke && answers_truly))
        return bus == BUS_SCSI ? scsi_says_spinning(motor) : ata_says_spinning(motor);

    /* Stopping a stopped drive costs nothing, but let the other program finish first. */
    if (others_spoke)
        motor->disturbed = true;
    else if (motor->disturbed)
        (void)motor_stop(motor);
    return false;
}
