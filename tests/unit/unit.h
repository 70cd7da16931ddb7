/* What every unit test includes. The test file defines the suite; main.c runs it. */
#pragma once

#include <check.h>

Suite *test_suite(void);
