# The Makefile of the sample project that the demo and the tests work in: drowse's base library.

CFLAGS = -std=c17 -D_GNU_SOURCE -Iinclude -MMD
objects = $(patsubst %.c,%.o,$(wildcard src/base/*.c))

libbase.a: $(objects)
	$(AR) rcs $@ $^

-include $(objects:.o=.d)
