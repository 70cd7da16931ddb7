/*
 * Short ways to build and read json-c objects.
 *
 * json-c passes bytes that are not UTF-8 through as they are, so file names survive between the
 * daemon and the commands. Output for anyone else goes through json_print().
 */
#pragma once

#include "drowse/base.h"

#include <json-c/json.h>
#include <stdio.h>

void json_cleanup(json_object **object);

void json_put_text(json_object *object, const char *key, const char *value);
void json_put_count(json_object *object, const char *key, uint64_t value);
void json_put_real(json_object *object, const char *key, double value);
void json_put_flag(json_object *object, const char *key, bool value);
/* These return the new member, which belongs to `object`. */
json_object *json_put_object(json_object *object, const char *key);
json_object *json_put_array(json_object *object, const char *key);

/* `path` is keys joined by dots. A missing member reads as NULL, "", 0 or false. */
json_object *json_member(json_object *object, const char *path);
const char *json_text(json_object *object, const char *path);
uint64_t json_count(json_object *object, const char *path);
double json_real(json_object *object, const char *path);
bool json_flag(json_object *object, const char *path);
/* 0 for anything but an array. */
size_t json_length(json_object *array);

/* Parses one object that fills the buffer. NULL if it is anything else. */
json_object *json_parse_object(const void *data, size_t size);

/*
 * Prints one line of valid UTF-8. Text members are escaped as by text_escape(); where that changes
 * one, KEY_hex holds its exact bytes.
 */
void json_print(FILE *out, json_object *object);
