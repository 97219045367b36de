"""A stager of the user's own, for tests of triggers that should not depend on the default one."""


class DeepSleep:
    def stage(self, epoch):
        return "N3"
