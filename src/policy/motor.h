/*
 * What is known of the real drive: what the kernel says of it, and how long its last starts took.
 * disk.profile=auto builds its model from this.
 */
#pragma once

#include "drowse/bytes.h"
#include "drowse/settings.h"

#define STARTS_REMEMBERED 5

typedef struct Motor {
    uint32_t rpm;
    DiskForm form;
    uint64_t starts_ms[STARTS_REMEMBERED]; /* the latest first */
    size_t start_count;
} Motor;

void motor_describe(Motor *motor, uint32_t rpm, DiskForm form);
void motor_started(Motor *motor, uint64_t took_ms);
DiskTraits motor_traits(const Motor *motor);
/* How long a start holds a program up. 0 unless there is a sign that the device has a motor. */
uint64_t motor_wait_ms(const Motor *motor, const Settings *settings);
/* How long before it is needed the disk should be started. 0 if it starts in no time. */
uint64_t motor_lead_ms(const Motor *motor, const Settings *settings);
void motor_save(const Motor *motor, Writer *writer);
void motor_load(Motor *motor, Reader *reader);
