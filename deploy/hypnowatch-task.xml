<?xml version="1.0"?>
<!--
  A task for Windows' Task Scheduler. Correct the two paths at the end, then in an administrator's PowerShell:
    Register-ScheduledTask hypnowatch -Xml (Get-Content -Raw hypnowatch-task.xml) -User $env:USERNAME
-->
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo>
    <Description>hypnowatch bedside sleep monitor</Description>
  </RegistrationInfo>
  <Triggers>
    <LogonTrigger />
    <!-- RestartOnFailure does not cover a program that started and later ended. This starts it again within a minute. -->
    <TimeTrigger>
      <Repetition>
        <Interval>PT1M</Interval>
      </Repetition>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Author">
      <LogonType>InteractiveToken</LogonType>
      <RunLevel>LeastPrivilege</RunLevel>
    </Principal>
  </Principals>
  <Settings>
    <!-- By default a task is stopped after 72 hours, and when the computer goes on battery. -->
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <IdleSettings>
      <StopOnIdleEnd>false</StopOnIdleEnd>
    </IdleSettings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <RestartOnFailure>
      <Interval>PT1M</Interval>
      <Count>255</Count>
    </RestartOnFailure>
    <StartWhenAvailable>true</StartWhenAvailable>
    <!-- The default, 7, is below normal for the processor and the disk. -->
    <Priority>4</Priority>
  </Settings>
  <Actions Context="Author">
    <Exec>
      <Command>C:\hypnowatch\.venv\Scripts\hypnowatch.exe</Command>
      <Arguments>serve --config C:\hypnowatch\hypnowatch.toml</Arguments>
    </Exec>
  </Actions>
</Task>
