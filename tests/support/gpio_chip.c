/* Preloaded, this answers libgpiod as the kernel's GPIO character device does.
 *
 * /dev/null is the header's chip, and any other device is another chip. A line is the named pipe
 * $GPIO_CHIP/N, from which its edges are read. $GPIO_CHIP/log gets each request and each value. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <linux/gpio.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>
#include <unistd.h>

static int open_own(const char *name, int flags)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("GPIO_CHIP"), name);
    if (!(flags & O_CREAT))
        mkfifo(path, 0600);
    return open(path, flags | O_CLOEXEC, 0600);
}

static void note(const char *format, unsigned first, unsigned second, unsigned third)
{
    int log = open_own("log", O_WRONLY | O_CREAT | O_APPEND);
    dprintf(log, format, first, second, third);
    close(log);
}

char *realpath(const char *path, char *resolved)
{
    char *found = strstr(path, "/sys/dev/char/") ? strdup("/sys/bus/gpio") : canonicalize_file_name(path);
    return found && resolved ? strcpy(resolved, found) : found;
}

int ioctl(int fd, unsigned long command, void *argument)
{
    struct gpiochip_info *chip = argument;
    struct gpio_v2_line_request *line = argument;
    struct gpio_v2_line_values *values = argument;
    struct stat device;
    char number[16];

    switch ((unsigned)command) {
    case GPIO_GET_CHIPINFO_IOCTL:
        fstat(fd, &device);
        strcpy(chip->name, "gpiochip");
        strcpy(chip->label, device.st_rdev == makedev(1, 3) ? "pinctrl-rp1" : "gpio-brcmstb");
        chip->lines = 54;
        return 0;
    case GPIO_V2_GET_LINEINFO_IOCTL:
        return 0;
    case GPIO_V2_GET_LINE_IOCTL:
        fstat(fd, &device);
        note("chip %u ", minor(device.st_rdev), 0, 0);
        note("line %u flags %#x debounce %u\n", line->offsets[0], line->config.flags,
             line->config.attrs[0].attr.id == GPIO_V2_LINE_ATTR_ID_DEBOUNCE
                 ? line->config.attrs[0].attr.debounce_period_us : 0);
        sprintf(number, "%u", line->offsets[0]);
        line->fd = open_own(number, O_RDWR);
        return flock(line->fd, LOCK_EX | LOCK_NB);
    case GPIO_V2_LINE_GET_VALUES_IOCTL:
        values->bits = 0;
        return 0;
    case GPIO_V2_LINE_SET_VALUES_IOCTL:
        note("value %u\n", values->bits, 0, 0);
        return 0;
    }
    return syscall(SYS_ioctl, fd, command, argument);
}
