/* Stopping, starting and questioning one drive's motor, with ATA and SCSI commands over SG_IO. */
#pragma once

#include "drowse/drives.h"
#include "drowse/settings.h"

typedef enum MotorCommand {
    MOTOR_ATA_STANDBY,  /* STANDBY IMMEDIATE; never SLEEP, which only a reset ends */
    MOTOR_SCSI_STANDBY, /* START STOP UNIT with the standby power condition */
    MOTOR_SCSI_STOP,    /* START STOP UNIT with none; the drive may need a START afterwards */
} MotorCommand;

typedef struct Motor {
    Drive drive;
    int fd;
    MotorCommand commands[2]; /* tried in order; the one that worked is moved to the front */
    size_t command_count;
    uint64_t commands_seen; /* the kernel's count of all commands, as of our last look */
    bool disturbed;         /* others have sent commands since the stop */
} Motor;

/* Sends nothing. -EACCES or -EPERM without the privilege. */
int motor_open(Motor *motor, const Drive *drive, DiskControl control);
void motor_close(Motor *motor);

int motor_stop(Motor *motor);
/* Whether a read may fail unless motor_start() comes first. Another mount may have stopped it. */
bool motor_needs_start(const Motor *motor);
/* Returns once the drive spins. */
void motor_start(Motor *motor);
/* As spindle_poll(). `always_ask` is disk.poll. */
bool motor_poll(Motor *motor, bool always_ask);
