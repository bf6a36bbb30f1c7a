// A DLL's entry point. With it no C runtime is linked, which Zig would take minutes to compile.
extern "C" int DllMainCRTStartup(void*, unsigned long, void*) { return 1; }
