/* Starts Python inside a DuckDB client, and hands over to loading.py. All other logic is there.
 *
 * It needs neither Python's headers nor DuckDB's. building.py puts three constants before this text:
 * LIBPYTHON and ENTRY_CODE (char arrays), and EXECUTABLE (a wchar_t array). */

#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>

struct access {
    void (*set_error)(void *info, const char *text);
};

/* Set by ENTRY_CODE, which is given its address. */
static bool (*load)(void *info, struct access *access, volatile sig_atomic_t *interrupts);
static volatile sig_atomic_t interrupts;
static struct sigaction client_action;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static char failure[2048];

/* The client keeps its Ctrl-C. The count lets long Python work, which DuckDB cannot stop, notice it too. */
static void count_interrupt(int number) {
    interrupts++;
    client_action.sa_handler(number);
}

static void watch_interrupts(void) {
    struct sigaction action = client_action;
    if (!(action.sa_flags & SA_SIGINFO) && action.sa_handler != SIG_DFL && action.sa_handler != SIG_IGN)
        action.sa_handler = count_interrupt;
    sigaction(SIGINT, &action, NULL);
}

static void set_flag(void *python, const char *name) {
    int *flag = dlsym(python, name);
    if (flag) *flag = 1;
}

static void start_python(void) {
    if (dlsym(RTLD_DEFAULT, "Py_IsInitialized")) {
        snprintf(failure, sizeof failure, "this program has a Python already. Use mzpeak_sql.register in it.");
        return;
    }
    void *python = dlopen(LIBPYTHON, RTLD_NOW | RTLD_GLOBAL); /* Global, for compiled modules such as NumPy's. */
    void (*set_executable)(const wchar_t *) = python ? dlsym(python, "Py_SetProgramName") : NULL;
    if (!set_executable) {
        snprintf(failure, sizeof failure, "%s. Run `mzpeak-sql extension` again.", dlerror());
        return;
    }
    sigaction(SIGINT, NULL, &client_action);
    set_flag(python, "Py_UTF8Mode");              /* DuckDB's paths are UTF-8 in any locale. */
    set_flag(python, "Py_IgnoreEnvironmentFlag"); /* PYTHONHOME and PYTHONPATH may belong to another Python. */
    set_executable(EXECUTABLE);                   /* From it, Python finds its library and the virtual environment. */
    ((void (*)(int))dlsym(python, "Py_InitializeEx"))(0);

    char slot[64];
    int (*run)(const char *, void *) = dlsym(python, "PyRun_SimpleStringFlags");
    snprintf(slot, sizeof slot, "slot = %p", (void *)&load);
    if (run(slot, NULL) || run(ENTRY_CODE, NULL))
        snprintf(failure, sizeof failure, "mzpeak_sql cannot be imported. Run `mzpeak-sql extension` again.");
    watch_interrupts();
    /* Release the GIL for DuckDB's threads. Python is never finalised, since they may call it to the end. */
    ((void *(*)(void))dlsym(python, "PyEval_SaveThread"))();
}

bool mzpeak_init_c_api(void *info, struct access *access) {
    pthread_once(&once, start_python);
    if (load) return load(info, access, &interrupts);
    access->set_error(info, failure);
    return false;
}
